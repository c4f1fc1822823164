// Handlers that block. The types move each line, so that only a source map finds it again.
import { createRequire } from "node:module";
import { DatabaseSync } from "node:sqlite";
import { bindings } from "../../../server/bindings.ts";
import { ENDLESS } from "./endless.ts";

interface Query {
  ms?: string;
  file?: string;
}

function crunch(ms: number): number {
  // By the thread's own clock, so that a loaded machine does not shorten the work.
  const used = () => process.threadCpuUsage().user / 1000;
  let sum = 0;
  for (const end = used() + ms; used() < end;) for (let n = 0; n < 1e5; n++) sum += Math.sqrt(n);
  return sum;
}

function doze(ms: number): string {
  return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

const copy = crypto.randomUUID();
const routes = {
  ...ENDLESS,
  quick: () => "quick",
  copy: () => copy,
  gate: () => bindings().gate("go"),
  hang: () => new Promise(() => {}),
  crunch: ({ ms = "200" }: Query) => crunch(Number(ms)),
  doze: ({ ms = "400" }: Query) => doze(Number(ms)),
  async later({ ms }: Query) {
    await new Promise((resolve) => setTimeout(resolve, 1));
    if (ms) return crunch(Number(ms));
    for (;;);
  },
  /** Loads a module, and calls what that exports. */
  async load({ file }: Query) {
    if (file!.endsWith(".cjs")) return createRequire(import.meta.url)(file)();
    return (await import(file!)).default();
  },
  /** Says how long SQLite waited for a lock that it does not get. */
  lock({ file, ms }: Query) {
    using holder = new DatabaseSync(file!), waiter = new DatabaseSync(file!);
    holder.exec("begin exclusive");
    waiter.exec(`pragma busy_timeout = ${ms}`);
    const since = performance.now();
    try {
      waiter.exec("begin exclusive");
    } catch { /* It is busy. */ }
    return performance.now() - since;
  },
  native({ file }: Query) {
    const script = 'until [ -e "$0" ] || [ ! -d "${0%/*}" ]; do sleep 0.05; done';
    new Deno.Command("sh", { args: ["-c", script, file] }).outputSync();
  },
  pause() {
    // deno-lint-ignore no-debugger
    debugger;
    return "resumed";
  },
};

export default async (request: Request) => {
  const { pathname, searchParams } = new URL(request.url);
  return new Response(String(await routes[pathname.slice(1)](Object.fromEntries(searchParams))));
};
