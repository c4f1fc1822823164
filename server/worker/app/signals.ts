/**
 * Signals, for an app that takes its Worker for its process.
 *
 * - The signals that tell the server to stop or reload never reach the app, which would clean up
 *   under its running requests. `Cleanup` calls their listeners after the last one.
 * - A signal that the app sends to its own process goes to its Worker alone.
 */
import { type ExitWorker, isExitExpected } from "../exit.ts";
import { warn } from "./warn.ts";

export type SignalListener = () => unknown;

export interface SignalTarget {
  readonly exit: ExitWorker;
  /** Has the Worker finish its requests and clean up. False if the app has yet to load. */
  retire(): boolean;
}

const STOPS = ["SIGTERM", "SIGINT"];
/** Deno throws on a listener for these, which Node takes. NestJS's shutdown hooks add them. */
const FORBIDDEN = ["SIGILL", "SIGFPE", "SIGSEGV"];
/** A process that does not listen for one of these lives on. */
const HARMLESS = /^SIG(CHLD|CONT|INFO|PIPE|STOP|TSTP|TTIN|TTOU|URG|USR1|WINCH)$/;

export class Signals {
  readonly #listeners = new Map<string, Set<SignalListener>>();
  readonly #target: SignalTarget;
  readonly #reloadsOnHangUp: boolean;

  constructor(target: SignalTarget, reloadsOnHangUp: boolean) {
    this.#target = target;
    this.#reloadsOnHangUp = reloadsOnHangUp;
    this.#interceptListeners([...STOPS, ...FORBIDDEN, ...reloadsOnHangUp ? ["SIGHUP"] : []]);
    this.#interceptKill();
  }

  /** A process that is told to stop gets one signal, and many apps give both the same listener. */
  get stopListeners(): SignalListener[] {
    return [...STOPS.map((name) => this.#listenersOf(name)).find((set) => set.size > 0) ?? []];
  }

  #listenersOf(signal: string): Set<SignalListener> {
    if (!this.#listeners.has(signal)) this.#listeners.set(signal, new Set());
    return this.#listeners.get(signal)!;
  }

  /** `process.on` goes through these two. */
  #interceptListeners(withheld: string[]): void {
    const { addSignalListener: add, removeSignalListener: remove } = Deno;
    Deno.addSignalListener = (signal, listener) => {
      if (!withheld.includes(signal)) add(signal, listener);
      this.#listenersOf(signal).add(listener);
    };
    Deno.removeSignalListener = (signal, listener) => {
      if (!withheld.includes(signal)) remove(signal, listener);
      this.#listenersOf(signal).delete(listener);
    };
  }

  #interceptKill(): void {
    const { kill } = Deno;
    Deno.kill = (pid, signal = "SIGTERM") =>
      this.#takes(pid, signal) ? undefined : kill(pid, signal);
    // `process.kill` checks its arguments, and then calls this.
    const nodeKill = Reflect.get(process, "_kill");
    const takes = (pid: number, signal: number) => this.#takes(Number(pid), signal);
    Reflect.set(process, "_kill", (pid: number, signal: number) => {
      return takes(pid, signal) ? 0 : nodeKill(pid, signal);
    });
  }

  /** Handles a signal to this process or its group. False for any other, which is sent for real. */
  #takes(pid: number, signal: string | number): boolean {
    if (pid !== 0 && Math.abs(pid) !== Deno.pid) return false;
    const [name, number] = Object.entries(process.getBuiltinModule("node:os").constants.signals)
      .find((entry) => entry.includes(signal)) ?? [];
    // Such as 0, which only asks whether the process is there.
    if (!name) return false;
    if (name === "SIGHUP" && this.#reloadsOnHangUp && !isExitExpected()) return false;
    this.#raise(name, number!);
    return true;
  }

  #raise(name: string, number: number): void {
    const listeners = this.#listenersOf(name);
    const isStop = STOPS.includes(name);
    if (isStop && !isExitExpected() && this.#target.retire()) {
      return warn(`The app sent ${name} to its own process, which replaces only its Worker`);
    }
    if (listeners.size === 0) {
      if (!HARMLESS.test(name)) this.#target.exit(`kill(${name}) on its own process`, 128 + number);
    } // The cleanup has called these already.
    else if (!(isStop && isExitExpected())) setTimeout(() => [...listeners].map((run) => run()));
  }
}
