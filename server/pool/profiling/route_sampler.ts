import { coverageFolder } from "../../runtime/coverage.ts";
import { Flag, type Frame } from "../../wire/frames/frame.ts";
import { describe } from "../../wire/log.ts";
import type { HotFunction, Profile, SampleResult, SourceFunction } from "../../wire/profile.ts";
import type { WorkerPoolOptions } from "../options.ts";
import type { LearnedRoute } from "../routes/learned_route.ts";
import { isDebuggerAttached } from "../stacks/debugger.ts";

/**
 * A block this long is worth a sample if it comes `twice` in one Worker: the first may have been
 * the loading of the route's modules. One of `once` is enough by itself.
 */
const LONG_MS = { twice: 100, once: 1000 };
/** A sample in which less code ran shows a request that did not block. */
const LEAST_MS = 50;
const EVERY_MS = 600_000;
/** In that time, over all routes. Each costs a large app about a second of CPU. */
const MOST_SAMPLES = 10;
/** The profiler's start can take this long, and must not push a request past its `timeout`. */
const START_MS = 1000;

/** A route's last sample. `time` is as `Date.now()`. */
export interface RouteSample extends Profile {
  time: number;
}

interface RouteIndex {
  get(id: number): LearnedRoute | undefined;
}

interface SamplingState {
  /** For each Worker in which it has blocked for long: how many requests that had served then. */
  readonly blockedIn: WeakMap<object, number>;
  /** The flags for the head of its next request, or 0. */
  wanted: number;
  /** The flags that the last sampled request had. */
  asked: number;
  notBefore: number;
  sample?: RouteSample;
}

/**
 * Picks the requests to profile, and logs what they show. A sample starts no Worker and repeats no
 * request: a later request of the route runs under the profiler, in the least used Worker that is free.
 */
export class RouteSampler {
  readonly #options: WorkerPoolOptions;
  readonly #routes: RouteIndex;
  readonly #now: () => number;
  readonly #states = new WeakMap<LearnedRoute, SamplingState>();
  /** The last request that was picked. A pool samples one at a time. */
  #current: { readonly state: string } | undefined;
  /** When the latest samples were reported. */
  #times: number[] = [];
  #isUsed = false;
  #failure: string | undefined;

  constructor(options: WorkerPoolOptions, routes: RouteIndex, now = () => performance.now()) {
    this.#options = options;
    this.#routes = routes;
    this.#now = now;
  }

  /** Takes a Blocked frame. */
  blocked({ id, value, flags }: Frame, worker: { served: number }): void {
    const ms = value / 1000;
    const { sampling, timeout, settings } = this.#options;
    if (!sampling || ms < LONG_MS.twice || ms + START_MS > timeout) return;
    const route = this.#routes.get(id);
    if (!route) return;
    const state = this.#states.get(route) ??
      { blockedIn: new WeakMap(), wanted: 0, asked: 0, notBefore: 0 };
    this.#states.set(route, state);
    const isRepeat = (state.blockedIn.get(worker) ?? Infinity) < worker.served;
    state.blockedIn.set(worker, worker.served);
    const isLong = isRepeat || ms >= LONG_MS.once || settings.maxRequests === 1;
    if (!isLong || this.#now() < state.notBefore) return;
    // A pause at a breakpoint is no block, and the end of a sample would end Deno's coverage too.
    if (isDebuggerAttached() || coverageFolder()) return;
    state.wanted |= Flag.Sample | (flags & Flag.Slept);
    this.#isUsed = true;
  }

  /** Whether a request of this route should be sampled, if the pool has time for that. */
  wants(route: LearnedRoute): boolean {
    if (!this.#isUsed || !this.#states.get(route)?.wanted) return false;
    if (this.#now() - (this.#times.at(-MOST_SAMPLES) ?? -Infinity) < EVERY_MS) return false;
    return !this.#current || this.#current.state === "done";
  }

  /** Marks a request that `wants` has agreed to, before a Worker can see it. */
  pick(pooled: { route: LearnedRoute; state: string; head: { flags: number } }): void {
    const state = this.#states.get(pooled.route)!;
    pooled.head.flags |= state.asked = state.wanted;
    state.wanted = 0;
    state.notBefore = this.#now() + EVERY_MS;
    this.#current = pooled;
  }

  /** Takes a Sampled frame. */
  sampled({ id, text }: Frame): void {
    const route = this.#routes.get(id);
    const state = route && this.#states.get(route);
    if (!state) return;
    const { profile, failure }: SampleResult = JSON.parse(text);
    if (profile) this.#times = [...this.#times.slice(1 - MOST_SAMPLES), this.#now()];
    const name = `Route ${describe(String(route))}`;
    const { logger } = this.#options;
    if (failure) {
      if (failure !== this.#failure) {
        logger.warn(`${name} blocks, but its code cannot be sampled: ${describe(failure)}`);
      }
      this.#failure = failure;
    } else if (!profile) state.wanted = state.asked;
    else if (profile.ms >= LEAST_MS) {
      state.sample = { ...profile, time: Date.now() };
      const lines = profile.hottest.map((hot) => `\n  ${describeHot(hot, profile.ms)}`).join("");
      logger.warn(`${name} blocks. In a sample of ${Math.round(profile.ms)} ms it ran:${lines}`);
    }
  }

  sampleOf(route: LearnedRoute): RouteSample | undefined {
    return this.#states.get(route)?.sample;
  }
}

function describeHot({ ms, caller, ...hot }: HotFunction, total: number): string {
  const named = ({ name, at }: SourceFunction) => at ? `${name} (${at})` : name;
  const text = `${named(hot)}${caller ? `, called from ${named(caller)}` : ""}`;
  return `${Math.round(100 * ms / total)}% ${describe(text.replaceAll("\n", "\\n"))}`;
}
