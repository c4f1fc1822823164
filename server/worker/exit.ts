/** The app's exit, which ends only its Worker. */

/** Thrown in place of an exit that would take other requests with it. It is already charged. */
export class Exit extends Error {
  override name = "Exit";
}

/** Ends the Worker. `call` is what the app did, for the log. */
export type ExitWorker = (call: string, code: number) => never;

let state: "serving" | "cleaning up" | "unloaded" = "serving";

/** From now on an exit is no fault, whatever its code: the Worker has had its last request. */
export function expectExit(): void {
  if (state === "serving") state = "cleaning up";
}

export function isExitExpected(): boolean {
  return state !== "serving";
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
