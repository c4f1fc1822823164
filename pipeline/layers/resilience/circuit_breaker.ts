import type { Flow } from "../../flow.ts";
import { isInvalidRequest, statusOf } from "../../messages/replay.ts";
import type { Layer } from "../../types.ts";
import { checkFunction } from "../../util/checks.ts";
import { checkCount, checkKeys, checkTime } from "../../util/options.ts";
import { RefusalError } from "./refusal.ts";

/** Options for {@linkcode circuitBreaker}. */
export interface CircuitBreakerOptions {
  /**
   * The failures in a row that open the circuit.
   * @default {5}
   */
  failures?: number;
  /**
   * The milliseconds that it stays open before one request may probe.
   * @default {10000}
   */
  cooldown?: number;
  /**
   * The clock.
   * @default {performance.now}
   */
  now?: () => number;
}

/** What {@linkcode circuitBreaker} adds to a pipe's `api`, as `breaker`. */
export interface Breaker {
  /** `"half-open"` from the end of the cooldown until a probe has succeeded or failed. */
  readonly state: "closed" | "open" | "half-open";
}

/** A {@linkcode circuitBreaker} is open. A server answers 503 with Retry-After. */
export class CircuitOpenError extends RefusalError {
  /** The class's name. */
  override name = "CircuitOpenError";

  /** `retryAfter` is the time until the next probe. */
  constructor(retryAfter: number) {
    super(503, "Cannot pass the request on: the circuit is open (circuitBreaker)", retryAfter);
  }
}

// Timers and the rounding in x-request-timeout can end a flow just ahead of its deadline.
const DEADLINE_SLACK = 10;

/**
 * Refuses at once while the part below keeps failing. A failure is a status of 500 or more, or an
 * error that stands for no lower status. Inside an app it counts per Worker, so it belongs on the
 * listener.
 *
 * @example
 * ```ts
 * import { circuitBreaker, pipeline, Pool } from "@bulkhead/http";
 *
 * const pipe = pipeline().use(circuitBreaker()).to(new Pool("https://example.com"));
 * console.log(pipe.api.breaker.state);
 * ```
 */
export function circuitBreaker<In = Request, Out = Response>(
  options: CircuitBreakerOptions = {},
): Layer<In, Out> & { api: { breaker: Breaker } } {
  checkKeys("circuitBreaker", options, ["failures", "cooldown", "now"]);
  const limit = checkCount("failures", options.failures ?? 5);
  const cooldown = checkTime("cooldown", options.cooldown ?? 10_000);
  const now = checkFunction("now", options.now ?? (() => performance.now()));
  let failures = 0;
  /** When the next probe may go; undefined while the circuit is closed. */
  let probeAt: number | undefined;
  let probing = false;
  /** Rises with each change, so that a request from before it cannot undo it. */
  let epoch = 0;

  function move(until: number | undefined, probe = false): void {
    epoch++;
    failures = 0;
    probeAt = until;
    probing = probe;
  }

  /** `failed` is undefined if the request says nothing about the part below. */
  function count(failed: boolean | undefined): void {
    if (failed) {
      if (probing || ++failures >= limit) move(now() + cooldown);
    } else if (probing) move(failed === undefined ? now() : undefined);
    else if (failed === false) failures = 0;
  }

  const layer: Layer<In, Out> = async function circuitBreaker(input, next, context) {
    if (probeAt !== undefined) {
      if (now() < probeAt) throw new CircuitOpenError(Math.min(probeAt - now(), 2 ** 31));
      // A probe that never answers is given up after one more cooldown.
      move(now() + cooldown, true);
    }
    const started = epoch;
    const settle = (status: number | undefined) => {
      if (started === epoch) count(verdict(status, input, context as Flow));
    };
    try {
      const output = await next();
      settle(output instanceof Response ? output.status : 200);
      return output;
    } catch (error) {
      const untried = error instanceof RefusalError || isInvalidRequest(error);
      settle(untried ? undefined : statusOf(error) ?? 500);
      throw error;
    }
  };
  const breaker: Breaker = {
    get state() {
      return probeAt === undefined ? "closed" : probing || now() >= probeAt ? "half-open" : "open";
    },
  };
  return Object.assign(layer, { api: { breaker } });
}

/** A caller must not be able to open the circuit for all, by leaving or by a short deadline. */
function verdict(status: number | undefined, input: unknown, flow: Flow): boolean | undefined {
  if (status === undefined) return undefined;
  if (status < 500) return false;
  const signals = input instanceof Request ? [flow.signal, input.signal] : [flow.signal];
  const left = signals.some(({ aborted, reason }) => aborted && reason?.name !== "TimeoutError");
  const hurried = (flow.carried.callerDeadline ?? Infinity) <= Date.now() + DEADLINE_SLACK;
  return left || hurried ? undefined : true;
}
