// Handlers that never yield, or that take all the memory there is.
import threads, { isMainThread, parentPort, workerData } from "node:worker_threads";
import { bindings } from "../../../server/bindings.ts";
import { ENDLESS } from "./endless.ts";

const worker = crypto.randomUUID();
const never = () => new Promise(() => {});
const pause = () => new Promise((resolve) => setTimeout(resolve, 1));
const kept = [];
const fill = () => {
  for (;;) kept.push({ at: kept.length, list: [1, 2, 3] });
};

const routes = {
  who: () => worker,
  gate: () => bindings().gate("go"),

  ...ENDLESS,
  async later() {
    await pause();
    for (;;);
  },
  holding({ file }) {
    kept.push(Deno.openSync(file, { write: true, create: true }));
    kept[0].lockSync(true);
    for (;;);
  },
  /** Deno cannot interrupt a call into the system. */
  native({ until }) {
    const script = 'until [ -e "$0" ] || [ ! -d "${0%/*}" ]; do sleep 0.05; done';
    new Deno.Command("sh", { args: ["-c", script, until] }).outputSync();
  },

  heap: fill,
  async heapAfterAwait() {
    await Deno.stat(".");
    fill();
  },
  heapInTimer: () => (setTimeout(fill), never()),
  async heapOfStrings() {
    for (;; await pause()) kept.push("x".repeat(2e6).toUpperCase());
  },
  async buffers() {
    for (;; await pause()) kept.push(new Uint8Array(1e7));
  },
  async garbage() {
    for (let turn = 0; turn < 400; turn++, await pause()) kept[turn % 12] = new Uint8Array(2e6);
    return "collected";
  },
  heapLimit: () => process.getBuiltinModule("node:v8").getHeapStatistics().heap_size_limit,

  /** Sends values that are larger than a ring, without ever reading an answer. */
  flood({ to, size = 1.5e6, count = Infinity }) {
    const value = new Uint8Array(Number(size)).fill(0xab);
    const calls = [];
    while (calls.length < count) calls.push(bindings()[to](value).then(() => "", String));
    return Promise.all(calls).then((errors) => errors.findLast(Boolean) ?? "no error");
  },
  /** Calls a binding at every depth near the end of the stack. */
  async deep({ size }) {
    const value = new Uint8Array(Number(size)).fill(0xab);
    const calls = [];
    const descend = () => {
      try {
        descend();
      } catch { /* The stack ends here. */ }
      if (calls.length < 150) calls.push(bindings().take(value).catch(() => {}));
    };
    await bindings().take(value);
    descend();
    await Promise.all(calls);
    return "surfaced";
  },

  scope: () =>
    JSON.stringify({
      self: self === globalThis && self instanceof WorkerGlobalScope,
      dedicated: self instanceof DedicatedWorkerGlobalScope,
      globals: [typeof close, typeof postMessage, typeof require, typeof window, name],
      threads: [isMainThread, threads.isMainThread, parentPort, workerData],
      env: (process.env.BULKHEAD_SEEN = "1", Deno.env.get("BULKHEAD_SEEN")),
      ownWrite: [process.stdout, process.stderr].map((stream) => Object.hasOwn(stream, "write")),
    }),
};

export default async (request) => {
  const { pathname, searchParams } = new URL(request.url);
  return new Response(String(await routes[pathname.slice(1)](Object.fromEntries(searchParams))));
};
