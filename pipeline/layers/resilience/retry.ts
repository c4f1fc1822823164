import { delay as sleep } from "@std/async/delay";
import type { Context } from "../../context.ts";
import { TRIED_UPSTREAMS } from "../../fetch.ts";
import { discard } from "../../messages/body.ts";
import { httpDate } from "../../messages/fields.ts";
import {
  attemptOf,
  canReplay,
  IDEMPOTENT,
  isInvalidRequest,
  responseOf,
  TRANSIENT,
  unsentTest,
} from "../../messages/replay.ts";
import type { Layer } from "../../types.ts";
import { checkFunction, checkTokens } from "../../util/checks.ts";
import {
  badOption,
  checkChoice,
  checkCount,
  checkKeys,
  checkTime,
  MAX_DELAY,
} from "../../util/options.ts";
import { isError } from "../../util/realm.ts";
import { type Attempts, resumable } from "./resume.ts";

/** Options for {@linkcode retry}. */
export interface RetryOptions {
  /**
   * How many tries a request gets, the first included.
   * @default {3}
   */
  attempts?: number;
  /**
   * The methods that may be repeated. Any method is, after an error that says it was not sent.
   * @default {["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "QUERY"]}
   */
  methods?: readonly string[];
  /**
   * The statuses that are worth another try.
   * @default {[429, 502, 503, 504]}
   */
  statuses?: readonly number[];
  /**
   * The first wait is a random part of this many milliseconds, and it doubles with each retry.
   * @default {100}
   */
  delay?: number;
  /**
   * The longest wait, in milliseconds. A Retry-After beyond it ends the retries.
   * @default {10000}
   */
  maxDelay?: number;
  /**
   * The retries that each request earns, so that an outage raises the load by this share at most.
   * Ten can be saved up, and ten are there at the start. `Infinity` lifts the budget.
   * @default {0.2}
   */
  budget?: number;
  /**
   * Whether a GET whose body breaks off goes on where it stopped, with Range and If-Range. The
   * response needs a strong ETag or Last-Modified, and each resumption is one of the `attempts`.
   * @default {false}
   */
  resume?: boolean;
  /**
   * The source of the jitter.
   * @default {Math.random}
   */
  random?: () => number;
}

/** One flow through the layer. */
interface Call<In, Out> {
  readonly next: (input: In) => Promise<Out>;
  readonly context: Context;
  readonly tried: Set<string>;
  /** The number of the try that is under way. */
  attempt: number;
}

const SAVED_RETRIES = 10;

/**
 * Runs the part below again after an error or a transient status. A streamed body that has been
 * read is never sent again, and never buffered for the purpose. Inside an app each Worker has a
 * budget of its own; on the listener there is one.
 *
 * @example
 * ```ts
 * import { pipeline, Pool, retry } from "@bulkhead/http";
 *
 * const api = pipeline().use(retry({ attempts: 4 })).to(new Pool("https://example.com"));
 * ```
 */
export function retry<In = Request, Out = Response>(options: RetryOptions = {}): Layer<In, Out> {
  // `retry` of @std/async knows neither a budget nor Retry-After.
  const { attempts, methods, statuses, delay, maxDelay, budget, resume, random } = settle(options);
  const saved = Math.max(SAVED_RETRIES, budget);
  let tokens = saved;

  /** How long to wait before the next try; undefined if there should be none. */
  function waitFor(attempt: number, response: Response | undefined): number | undefined {
    if (attempt >= attempts || (response && !statuses.includes(response.status))) return undefined;
    const asked = retryAfter(response);
    if (asked > maxDelay) return undefined;
    // Jitter also goes on top of Retry-After, or all who were told the same time come back at once.
    return Math.min(maxDelay, asked + random() * Math.min(maxDelay, delay * 2 ** (attempt - 1)));
  }

  /** Takes a try from the budget and waits for it. False if there is to be none. */
  function backOff(call: Call<In, Out>, wait: number, own?: AbortSignal): Promise<void> | false {
    const { context } = call;
    const signal = AbortSignal.any([context.signal, own ?? context.signal]);
    if (tokens < 1 || signal.aborted || Date.now() + wait >= (context.deadline ?? Infinity)) {
      return false;
    }
    tokens--;
    call.attempt++;
    return sleep(wait, { signal });
  }

  async function send(call: Call<In, Out>, input: In): Promise<Out> {
    const { next, context } = call;
    const request = input instanceof Request ? input : undefined;
    const repeatable = !request || methods.includes(request.method);
    while (true) {
      // Set each time: other calls may share the flow.
      context.set(TRIED_UPSTREAMS, call.tried);
      const wasUnsent = unsentTest(context);
      let output: Out | undefined, error: unknown;
      let wait: number | undefined;
      let failed = false;
      try {
        output = await next(attemptOf(input));
        if (repeatable && output instanceof Response) wait = waitFor(call.attempt, output);
      } catch (thrown) {
        [failed, error] = [true, thrown];
        if ((repeatable || wasUnsent(error)) && !isFinal(error)) {
          wait = waitFor(call.attempt, responseOf(error));
        }
      }
      const due = wait !== undefined && canReplay(input) && backOff(call, wait, request?.signal);
      if (!due && failed) throw error;
      if (!due) return output as Out;
      discard(output);
      await due;
    }
  }

  function attemptsOf(call: Call<In, Out>): Attempts {
    return {
      send: (request) => send(call, request as In) as Promise<Response>,
      async take(error, signal) {
        const wait = isFinal(error) ? undefined : waitFor(call.attempt, undefined);
        return wait !== undefined && await backOff(call, wait, signal) !== false;
      },
    };
  }

  return function retry(input, next, context) {
    tokens = Math.min(saved, tokens + budget);
    const call = { next, context, attempt: 1, tried: new Set<string>() };
    const pending = send(call, input);
    if (!resume || !(input instanceof Request) || !methods.includes(input.method)) return pending;
    return pending.then((output) =>
      output instanceof Response ? resumable(input, output, attemptsOf(call)) as Out : output
    );
  };
}

/** An open breaker is there to fail fast, and an invalid request stays invalid. */
function isFinal(error: unknown): boolean {
  return (isError(error) && error.name === "CircuitOpenError") || isInvalidRequest(error);
}

function settle(options: RetryOptions): Required<RetryOptions> {
  const { statuses = TRANSIENT, budget = 0.2 } = options;
  if (!Array.isArray(statuses) || !statuses.every(Number.isInteger)) {
    throw badOption("statuses", statuses, "an array of status codes");
  }
  if (typeof budget !== "number" || !(budget >= 0)) {
    throw badOption("budget", budget, "a number of at least 0");
  }
  const settled = {
    attempts: checkCount("attempts", options.attempts ?? 3),
    methods: checkTokens("methods", options.methods ?? IDEMPOTENT).map((m) => m.toUpperCase()),
    statuses,
    delay: checkTime("delay", options.delay ?? 100, 0),
    maxDelay: Math.min(MAX_DELAY, checkTime("maxDelay", options.maxDelay ?? 10_000, 0)),
    budget,
    resume: checkChoice("resume", options.resume ?? false, [true, false]),
    random: checkFunction("random", options.random ?? Math.random),
  };
  checkKeys("retry", options, Object.keys(settled));
  return settled;
}

// RFC 9110 §10.2.3: seconds, or a date.
function retryAfter(response: Response | undefined): number {
  const value = response?.headers.get("retry-after") ?? "";
  return /^\d+$/.test(value)
    ? Number(value) * 1000
    : Math.max(0, httpDate(value) - Date.now()) || 0;
}
