/** What a process does when it is told to stop, done for a Worker after its last request. */
import { AsyncLocalStorage, createHook } from "node:async_hooks";
import { isPromise } from "../../../pipeline/util/realm.ts";
import { describe } from "../../wire/log.ts";
import { Exit, expectExit, unload } from "../exit.ts";
import { setOwnTimeout } from "../own_timeout.ts";
import type { Signals } from "./signals.ts";
import { warn } from "./warn.ts";

type Listener = () => unknown;

/** The pool ends a Worker 5 s after its last request. This leaves time for `unload`. */
const CLEANUP_MS = 4000;
const POLL_MS = 5;

export class Cleanup {
  readonly #signals: Signals;
  readonly #ms: number;

  constructor(signals: Signals, ms = CLEANUP_MS) {
    this.#ms = ms;
    this.#signals = signals;
  }

  /**
   * Calls `close` and then the signal listeners, waits for the work that those start, and unloads.
   * `rest` is the part of the app's module that comes after its server has finished.
   */
  async run(close: () => unknown, rest?: Promise<unknown>): Promise<void> {
    const deadline = performance.now() + this.#ms;
    expectExit();
    try {
      await close();
    } finally {
      const listeners = this.#signals.stopListeners;
      const steps = rest ? [...listeners, () => rest.catch(() => {})] : listeners;
      if (steps.length > 0) await finish(steps, deadline, this.#ms);
      unload(0);
    }
  }
}

async function finish(steps: Listener[], deadline: number, ms: number): Promise<void> {
  using work = new StartedWork();
  let running = steps.length;
  for (const step of steps) {
    work.run(step)
      .catch((error) =>
        error instanceof Exit || warn(`The app's cleanup failed: ${describe(error)}`)
      )
      .finally(() => running--);
  }
  do await new Promise((resolve) => setOwnTimeout(resolve, POLL_MS)); while (
    (running > 0 || work.pending) && performance.now() < deadline
  );
  if (running > 0) warn(`The app's cleanup was cut off after ${ms} ms`);
}

/** Follows the timers and promises that some code starts, since a listener need not return them. */
class StartedWork implements Disposable {
  readonly #inside = new AsyncLocalStorage<Listener>();
  /** Each with the listener that led to it. */
  readonly #promises = new Map<unknown, Listener>();
  readonly #timers = new Set<{ hasRef(): boolean; _destroyed?: boolean }>();
  readonly #timerHook = createHook({
    init: (_id, type, _trigger, timer) => {
      if (type === "Timeout" && this.#inside.getStore()) this.#timers.add(timer as NodeJS.Timeout);
    },
  }).enable();
  readonly #stopPromiseHook = process.getBuiltinModule("node:v8").promiseHooks.createHook({
    // Only a promise with a parent has code waiting to run.
    init: (promise, parent?: unknown) => {
      const origin = this.#inside.getStore();
      if (parent && origin) this.#promises.set(promise, origin);
    },
    settled: (promise) => void this.#promises.delete(promise),
  });

  async run(listener: Listener): Promise<void> {
    const result = this.#inside.run(listener, listener);
    if (!isPromise(result)) return;
    // It has said when it is done. What it leaves may never settle, like the loser of a race.
    await result.finally(() => {
      for (const [promise, origin] of this.#promises) {
        if (origin === listener) this.#promises.delete(promise);
      }
    });
  }

  get pending(): boolean {
    for (const timer of this.#timers) if (timer._destroyed) this.#timers.delete(timer);
    return this.#promises.size > 0 || [...this.#timers].some((timer) => timer.hasRef());
  }

  [Symbol.dispose](): void {
    this.#timerHook.disable();
    this.#stopPromiseHook();
  }
}
