/**
 * Makes a `node:worker_threads` Worker look like a Web Worker, so that an app sees the same in both
 * kinds of thread, and does not take itself for the child of another Node program.
 */
export function imitateWebWorker(): void {
  const WorkerGlobalScope = Object.getPrototypeOf(Object.getPrototypeOf(globalThis)).constructor;
  Object.defineProperties(globalThis, {
    self: { get: () => globalThis, enumerable: true, configurable: true },
    WorkerGlobalScope: { value: WorkerGlobalScope, writable: true, configurable: true },
  });
  Reflect.deleteProperty(globalThis, "require");
  // An `import` copies these when it first loads the module, which is later.
  Object.assign(process.getBuiltinModule("node:worker_threads"), {
    isMainThread: true,
    parentPort: null,
    workerData: null,
  });
  // Deno's own `write` also sends a copy to the parent, where all that is printed would pile up.
  Reflect.deleteProperty(process.stdout, "write");
  Reflect.deleteProperty(process.stderr, "write");
}
