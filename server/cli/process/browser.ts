import { fileProblem } from "../failure.ts";

const OPENERS: Partial<Record<typeof Deno.build.os, string>> = {
  darwin: "open",
  windows: "explorer",
};

/** `--open`. A machine without a browser still serves. */
export function openBrowser(url: string, warn: (message: string) => void): void {
  const command = OPENERS[Deno.build.os] ?? "xdg-open";
  try {
    new Deno.Command(command, { args: [url], stdin: "null", stdout: "null", stderr: "null" })
      .spawn().unref();
  } catch (error) {
    warn(`Cannot open a browser with ${command} (--open): ${fileProblem(error)}`);
  }
}
