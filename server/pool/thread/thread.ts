import type { ThreadBoot } from "../../wire/boot.ts";

/** A running thread. It ends by itself when it finds its seat stopped, if it ever yields. */
export interface Thread {
  /** Interrupts its code, if Deno can. */
  kill(): void;
  /** Stops waiting for it to end. */
  forget(): void;
}

/** A comment for the source of a thread's `data:` URL, by which the inspector's list names it. */
export function markOf({ settings, lock }: ThreadBoot): string {
  return settings.stacks ? `//${lock}` : "";
}

/** `ended` is called once the thread can run no more code, with the error that ended it, if any. */
export type StartThread = (boot: ThreadBoot, ended: (error?: string) => void) => Thread;
