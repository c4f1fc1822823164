/** The app's exit, which ends only its Worker. */
import { currentTask } from "./current_task.ts";
import type { FaultHandler } from "./faults.ts";

/** Thrown in place of an exit that would take other requests with it. It is already charged. */
export class Exit extends Error {
  override name = "Exit";
}

/** Ends the Worker. `call` is what the app did, for the log. */
export type ExitWorker = (call: string, code: number) => never;

/** Bounds the wait for `close` to take effect, which is at V8's next check for interrupts. */
const CLOSE_MS = 10;

let state: "serving" | "cleaning up" | "unloaded" = "serving";

/** From now on an exit is no fault, whatever its code: the Worker has had its last request. */
export function expectExit(): void {
  if (state === "serving") state = "cleaning up";
}

export function isExitExpected(): boolean {
  return state !== "serving";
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

/** Fires the events that a process gets as it exits, once. */
export function unload(code: number): void {
  if (state === "unloaded") return;
  state = "unloaded";
  dispatchEvent(new Event("unload"));
  // This flag is how `process.exit` and Deno keep from emitting the event twice.
  if (Reflect.get(process, "_exiting")) return;
  Reflect.set(process, "_exiting", true);
  process.emit("exit", code);
}
