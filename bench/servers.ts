import { fromFileUrl } from "@std/path";
import type { ServeOptions } from "../mod.ts";

/** A server under test. */
export interface Running extends AsyncDisposable {
  readonly url: string;
  readonly child: Deno.ChildProcess;
}

const here = (path: string) => new URL(path, import.meta.url).href;
const CONFIG = ["-c", fromFileUrl(here("../deno.json"))];

async function launch(args: string[], stream: "stdout" | "stderr"): Promise<Running> {
  const io = { stdin: "piped", [stream]: "piped", env: { NO_COLOR: "1" } } as const;
  const child = new Deno.Command(Deno.execPath(), { args, ...io }).spawn();
  const { value } = await child[stream].getReader().read();
  const port = /(\d+)\/?(?: with.*)?\n/.exec(new TextDecoder().decode(value))?.[1];
  if (!port) throw new Error(`deno ${args.join(" ")} did not start`);
  return {
    url: `http://127.0.0.1:${port}`,
    child,
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await child.status;
    },
  };
}

export function bulkhead(app: string, options: ServeOptions = {}): Promise<Running> {
  const args = [here("./host.ts"), here(`./apps/${app}.ts`), JSON.stringify(options)];
  return launch(["run", "-A", ...CONFIG, ...args], "stdout");
}

export function bare(app: string): Promise<Running> {
  return launch(["run", "-A", ...CONFIG, here("./host.ts"), here(`./apps/${app}.ts`)], "stdout");
}

export function denoServe(app: string, ...flags: string[]): Promise<Running> {
  // With --parallel each thread would take a port of its own if given 0.
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  probe.close();
  const address = ["--host", "127.0.0.1", "--port", String(probe.addr.port)];
  return launch(
    ["serve", "-A", ...CONFIG, ...flags, ...address, here(`./apps/${app}.ts`)],
    "stderr",
  );
}
