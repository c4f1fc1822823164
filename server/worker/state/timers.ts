/**
 * The app's work that is not a request, as far as its timers show it. Timers that a request sets are
 * left alone, and so are those that would not keep a process alive.
 *
 * - A timer **recurs** if it is an interval, if its own callback led to it, or if it is a sleep.
 *   Deno gives no other sign of a loop that awaits a sleep.
 * - A **job is under way** while a callback's promise is pending, while a timer or a `fetch` that a
 *   callback led to is, or during a sleep of a kind that the app did not begin as it loaded.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import { isPromise } from "../../../pipeline/util/realm.ts";
import type { Report } from "../../wire/sign.ts";
import { currentTask } from "../current_task.ts";
import { setOwnTimeout } from "../own_timeout.ts";
import { builtin, intercept, type Method } from "./intercept.ts";

/** What recurs for less than this after the load, such as a retry, is no sign. */
const SETTLE_MS = 2000;
const POLL_MS = 10;
/** Each delay of a sleep is a kind, and an app may pick delays at random. */
const MOST_KINDS = 500;
const IN_PACKAGE = /\/(node_modules|npm)\//;
const OWN_CODE = new URL("..", import.meta.url).href;

/** The timers that have one callback, going by its text. */
interface TimerKind {
  /** Where the first of them was set. */
  readonly place: string;
  readonly isSleep: boolean;
  readonly wasSetAtLoad: boolean;
  recurrences: number;
  startsJobs?: boolean;
}

type Timeout = { hasRef(): boolean; _destroyed?: boolean };

interface Job {
  readonly place: string;
  /** If the job waits for a timer: that, and when it fires. */
  readonly timer?: Timeout;
  readonly due?: number;
  /** If it is a callback's: its promise. */
  readonly work?: WeakRef<Promise<unknown>>;
  /** Whether it is a library's sleep, which may be only the pause between two of its checks. */
  readonly isDoubtful?: boolean;
}

export class TimerWatch {
  readonly #report: Report;
  readonly #kinds = new Map<string, TimerKind>();
  /** The timers whose callbacks led to the running code, the earliest first. */
  readonly #causes = new AsyncLocalStorage<readonly TimerKind[]>();
  readonly #jobs = new Set<Job>();
  #sweepAt = 0;
  #ranOut = false;
  #loadedAt = Infinity;
  #isRetiring = false;
  /** Whether intervals that start jobs are skipped. */
  #isPaused = false;

  constructor(report: Report) {
    this.#report = report;
    for (const owner of [globalThis, builtin("node:timers")]) {
      intercept(owner, "setTimeout", (call, args) => this.#set(call, args, false));
      intercept(owner, "setInterval", (call, args) => this.#set(call, args, true));
    }
    intercept(builtin("node:timers/promises"), "setTimeout", (call, args) => {
      const sleep = call(...args);
      if (!currentTask() && args[2]?.ref !== false) this.#sleep(sleep, Number(args[0]) || 0);
      return sleep;
    });
  }

  loaded(): void {
    this.#loadedAt = performance.now();
  }

  #set(schedule: Method, [callback, ms, ...rest]: unknown[], isInterval: boolean): unknown {
    if (typeof callback !== "function" || currentTask()) return schedule(callback, ms, ...rest);
    const text = Function.prototype.toString.call(callback);
    const kind = this.#kindOf(text.endsWith("[native code] }") ? `${ms}` : text);
    const causes = this.#causes.getStore() ?? [];
    const isAgain = causes.includes(kind);
    const chain = isAgain ? causes.slice(0, causes.indexOf(kind) + 1) : [...causes, kind];
    const fire = (...args: unknown[]) => {
      if (isInterval && this.#isPaused && kind.startsJobs && causes.length === 0) return;
      if (job) this.#jobs.delete(job);
      const result = this.#causes.run(chain, () => callback.apply(timer, args));
      if (!timer.hasRef()) return;
      if (isInterval || isAgain || kind.isSleep) this.#recurred(kind);
      if (isPromise(result)) this.#watch(result, chain[0]!);
    };
    const timer: Timeout = schedule(fire, ms, ...rest);
    const job = isInterval ? undefined : this.#waitingJob(kind, Number(ms) || 0, timer);
    return timer;
  }

  #sleep(sleep: Promise<unknown>, ms: number): void {
    const kind = this.#kindOf(`${ms}`, true);
    const job = this.#waitingJob(kind, ms);
    sleep.then(() => this.#recurred(kind), () => {}).then(() => job && this.#jobs.delete(job));
  }

  #kindOf(key: string, isSleep = false): TimerKind {
    let kind = this.#kinds.get(key);
    if (kind) return kind;
    const stack = String(new Error().stack);
    isSleep ||= stack.includes("at new Promise");
    const wasSetAtLoad = this.#loadedAt === Infinity;
    kind = { place: placeIn(stack), isSleep, wasSetAtLoad, recurrences: 0 };
    if (this.#kinds.size < MOST_KINDS) this.#kinds.set(key, kind);
    return kind;
  }

  #recurred(kind: TimerKind): void {
    const age = performance.now() - this.#loadedAt;
    if (this.#isRetiring || age < 0 || ++kind.recurrences < 2 || age < SETTLE_MS) return;
    kind.recurrences = -Infinity;
    this.#report("timer", kind.place);
  }

  /** The job that waits for a new timeout, if any does. */
  #waitingJob(kind: TimerKind, ms: number, timer?: Timeout): Job | undefined {
    const cause = this.#causes.getStore()?.[0];
    if (cause ? cause === kind : !kind.isSleep || kind.wasSetAtLoad) return undefined;
    if (cause) cause.startsJobs = true;
    const { place } = cause ?? kind;
    const isDoubtful = !cause && IN_PACKAGE.test(place);
    return this.#add({ place, timer, due: performance.now() + ms, isDoubtful });
  }

  #add(job: Job): Job {
    this.#jobs.add(job);
    if (this.#jobs.size > this.#sweepAt) this.#sweepAt = 2 * this.#underWay().length + 100;
    return job;
  }

  /** Any reaction to the app's own promise would change whether its rejection counts as handled. */
  #watch(work: Promise<unknown>, cause: TimerKind): void {
    cause.startsJobs = true;
    this.#add({ place: cause.place, work: new WeakRef(work) });
  }

  /** The promise that `finally` makes rejects in its place, so a failure is still an unhandled one. */
  #follow<T>(work: Promise<T>, cause: TimerKind): Promise<T> {
    const job = { place: cause.place };
    cause.startsJobs = true;
    this.#jobs.add(job);
    return work.finally(() => this.#jobs.delete(job));
  }

  /** Counts the calls of a function that returns a promise as part of the job that makes them. */
  followCalls(owner: object, name: string): void {
    intercept(owner, name, (call, args) => {
      const cause = !currentTask() && this.#causes.getStore()?.[0];
      return cause ? this.#follow(call(...args), cause) : call(...args);
    });
  }

  #underWay(): Job[] {
    for (const job of this.#jobs) {
      if (job.timer?._destroyed || (job.work && !isPending(job.work.deref()))) {
        this.#jobs.delete(job);
      }
    }
    return [...this.#jobs].filter(({ timer }) => timer?.hasRef() ?? true);
  }

  /** Waits for the jobs that may end within `ms`, and calls `waiting` now and then until they do. */
  async finish(ms: number, waiting: () => void): Promise<void> {
    this.#isRetiring = this.#isPaused = true;
    const deadline = performance.now() + ms;
    while (this.#underWay().some(({ due = 0 }) => due < deadline) && performance.now() < deadline) {
      waiting();
      await new Promise((resolve) => setOwnTimeout(resolve, POLL_MS));
    }
    this.#ranOut = performance.now() >= deadline;
  }

  resume(): void {
    this.#isPaused = false;
  }

  /** Where the timer of a job that is under way was set. */
  get unfinished(): string | undefined {
    return this.#underWay().find(({ isDoubtful }) => !isDoubtful || this.#ranOut)?.place;
  }
}

function isPending(promise: Promise<unknown> | undefined): boolean {
  return /^[^{]*{\s*<pending>/.test(Deno.inspect(promise, { depth: 0, colors: false }));
}

/** The app's own frame if there is one, and else its library's. */
function placeIn(stack: string): string {
  const places = [
    ...stack.matchAll(
      /^\s+at (?:.* \()?(?:async )?((?:file|https?):\/\/.*?|\/.*?):(\d+):\d+\)?$/gm,
    ),
  ]
    .map(([, file, line]) => `${file}:${line}`)
    .filter((place) => !place.startsWith(OWN_CODE));
  return places.find((place) => !IN_PACKAGE.test(place)) ?? places[0] ?? "the app";
}
