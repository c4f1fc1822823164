/** What the CLI serves when it is given nothing. */
import { packageRoot } from "./failure.ts";

/** The admin port of the demo, if it is free. */
export const DEMO_ADMIN_PORT = 8001;

export const NO_DEMO =
  "This copy of Bulkhead has no demo: name a module to serve, such as app.ts, or see --help";

export function demoApp(): string {
  const url = new URL("examples/demo.ts", packageRoot());
  try {
    if (url.protocol === "file:") Deno.statSync(url);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) throw new Error(NO_DEMO);
  }
  // Deno runs no TypeScript from there.
  if (url.pathname.includes("/node_modules/")) throw new Error(NO_DEMO);
  return url.href;
}

/** `curl` is how to call it, up to the path. */
export function demoLines(curl: string): string {
  const rows = [
    [`${curl}/`, "answers"],
    [`${curl}/block &`, "blocks its thread for 5 s; the others still answer"],
    [`${curl}/crash`, "an uncaught error: a 500, and a new Worker"],
    [`${curl}/stream -N`, "streams"],
    [`echo hello | ${curl}/echo -T -`, "streams an upload back"],
  ] as const;
  const width = Math.max(...rows.map(([line]) => line.length));
  const lines = rows.map(([line, about]) => `  ${line.padEnd(width)}  # ${about}\n`);
  return `\nThis is the demo; to serve your own app, name its module. Try:\n\n${lines.join("")}`;
}
