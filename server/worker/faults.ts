/** Catches what would end a Worker, and finds the request that caused it. */
import { currentTask } from "./current_task.ts";
import { Exit, type ExitWorker, isExitExpected, unload } from "./exit.ts";
import type { Task } from "./task.ts";

export interface FaultHandler {
  /** `task` is undefined if no request led to the code that failed. */
  fault(error: unknown, task: Task | undefined): void;
  /** Whether a request other than `task` is running. */
  hasOthers(task: Task | undefined): boolean;
}

/** Bounds the wait for `close` to take effect, which is at V8's next check for interrupts. */
const CLOSE_MS = 10;

export function catchFaults(handler: FaultHandler): void {
  const caught = (event: Event, error: unknown) => {
    const task = currentTask();
    let handled = false;
    event.preventDefault();
    if (error instanceof Exit) return event.stopImmediatePropagation();
    // The app's own listeners run after this one. If one of them handles the error, it is no fault.
    Object.defineProperty(event, "preventDefault", { value: () => handled = true });
    defer(() => {
      try {
        if (handled || emitRejection(event)) return;
      } catch (thrown) {
        // Reported as uncaught, it would reach the same listener again.
        if (thrown instanceof Exit) return;
        error = thrown;
      }
      handler.fault(error, task);
    });
  };
  const defer = queueMicrotask;
  addEventListener("error", (event) => caught(event, event.error));
  addEventListener("unhandledrejection", (event) => caught(event, event.reason));

  for (const name of ["setTimeout", "setInterval", "setImmediate", "queueMicrotask"] as const) {
    keepCulprit(name);
  }
}

export function interceptExit(handler: FaultHandler): ExitWorker {
  const close = globalThis.close;
  const exit: ExitWorker = (call, code) => {
    const error = new Exit(`The app called ${call}`);
    const task = currentTask();
    const spare = handler.hasOthers(task);
    if (!isExitExpected()) handler.fault(error, task);
    if (!spare) {
      try {
        unload(code);
      } finally {
        close();
        // If the interrupt landed in a promise hook, Deno would print "Uncaught TerminationException".
        for (const end = performance.now() + CLOSE_MS; performance.now() < end;);
      }
    }
    throw error;
  };
  // `process.exit` goes through `Deno.exit`.
  Object.defineProperty(Deno, "exit", { value: (code = 0) => exit(`Deno.exit(${code})`, code) });
  Object.defineProperty(globalThis, "close", { value: () => exit("close()", 0) });
  process.abort = () => exit("process.abort()", 134);
  return exit;
}

/** Whether a listener on `process` took it. Deno skips those, since the event was cancelled. */
function emitRejection(event: Event): boolean {
  if (!(event instanceof PromiseRejectionEvent)) return false;
  const emit = process.emit.bind(process) as (...args: unknown[]) => boolean;
  return emit("unhandledRejection", event.reason, event.promise) ||
    emit("uncaughtException", event.reason, "unhandledRejection");
}

/** Deno reports a timer's error after it has left the timer's async context, so report it inside. */
function keepCulprit(name: string): void {
  type Callback = (...args: unknown[]) => unknown;
  const scope = globalThis as unknown as Record<string, Callback>;
  const original = scope[name]!;
  const schedule: Callback = (callback, ...rest) => {
    if (typeof callback !== "function") return original(callback, ...rest);
    return original(function (this: unknown, ...args: unknown[]) {
      try {
        callback.apply(this, args);
      } catch (error) {
        reportError(error);
      }
    }, ...rest);
  };
  // The original's properties include the one that `util.promisify` looks for.
  scope[name] = Object.defineProperties(schedule, Object.getOwnPropertyDescriptors(original));
}
