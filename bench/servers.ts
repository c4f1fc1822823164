import { fromFileUrl } from "@std/path";
import type { ServeOptions } from "../mod.ts";

/** A server under test. */
export interface Running extends AsyncDisposable {
  readonly url: string;
  readonly child: Deno.ChildProcess;
}

const here = (path: string) => new URL(path, import.meta.url).href;
const CONFIG = ["-c", fromFileUrl(here("../deno.json"))];
/** The line of each server that says where it listens. */
const PORT = /^(?:.*[lL]istening on .*:)?(\d+)\/?(?: with.*)?\n/m;

/** Starts a server, and waits until it has printed its port. */
export async function launch(
  [command, ...args]: string[],
  stream: "stdout" | "stderr" = "stdout",
): Promise<Running> {
  const io = { stdin: "piped", [stream]: "piped", env: { NO_COLOR: "1" } } as const;
  const child = new Deno.Command(command!, { args, ...io }).spawn();
  const reader = child[stream].pipeThrough(new TextDecoderStream()).getReader();
  let printed = "";
  while (!PORT.test(printed)) {
    const { done, value } = await reader.read();
    if (done) throw new Error(`${command} ${args.join(" ")} did not start: ${printed}`);
    printed += value;
  }
  return {
    url: `http://127.0.0.1:${PORT.exec(printed)![1]}`,
    child,
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await child.status;
    },
  };
}

const run = (...args: string[]) => launch([Deno.execPath(), "run", "-A", ...CONFIG, ...args]);
const pathOf = (app: string) => here(`./apps/${app.includes(".") ? app : `${app}.ts`}`);

/** With `cached`, a `cache()` is in front of the Workers. */
export function bulkhead(
  app: string,
  options: ServeOptions & { cached?: boolean } = {},
): Promise<Running> {
  return run(here("./host.ts"), pathOf(app), JSON.stringify(options));
}

/** As `deno task serve` runs it. */
export function bulkheadCli(app: string, ...flags: string[]): Promise<Running> {
  const address = ["--host", "127.0.0.1", "--port", "0"];
  return run(here("../server/cli/main.ts"), fromFileUrl(pathOf(app)), ...address, ...flags);
}

export function bare(app: string): Promise<Running> {
  return run(here("./host.ts"), pathOf(app));
}

export function denoServe(app: string, ...flags: string[]): Promise<Running> {
  // With --parallel each thread would take a port of its own if given 0.
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  probe.close();
  const address = ["--host", "127.0.0.1", "--port", String(probe.addr.port)];
  return launch(
    [Deno.execPath(), "serve", "-A", ...CONFIG, ...flags, ...address, pathOf(app)],
    "stderr",
  );
}
