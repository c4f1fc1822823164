import type { Context } from "./context.ts";
import { wholeBody } from "./deno/peek.ts";
import type { Flow } from "./flow.ts";
import { discard, follow, type Outcome, tapStream, toBytes } from "./messages/body.ts";
import { copyHeaders, copyRequest, copyResponse } from "./messages/copy.ts";
import { attemptOf, canReplay } from "./messages/replay.ts";
import { report } from "./standalone.ts";
import type { Layer } from "./types.ts";
import { checkFunction } from "./util/checks.ts";
import { show } from "./util/options.ts";
import { isBytes, isPromise } from "./util/realm.ts";

/** What a hook returns: nothing to go on, or a value to go on with. */
export type HookResult<T> = T | void | Promise<T | void>;

/** The events of one point in a flow, and the hook that each takes. */
export interface Hooks<In = Request, Out = Response> {
  /** The head has come. Return a replacement; or a Response or `answer(x)`, to answer early. */
  request(input: In, answer: (output: Out) => In): HookResult<In | Extract<Out, Response>>;
  /** A chunk of the request's body. Return other bytes to replace it, or empty ones to drop it. */
  "request:data"(chunk: Uint8Array): HookResult<Uint8Array>;
  /** The part below has answered, or the error hook has recovered. Return a replacement. */
  response(output: Out): HookResult<Out>;
  /** A chunk of the response's body, as for `request:data`. */
  "response:data"(chunk: Uint8Array): HookResult<Uint8Array>;
  /** The part below threw. Return nothing to pass it on, or a result such as that of `retry()`. */
  error(error: unknown, retry: (input?: In) => Promise<Out>): HookResult<Out>;
  /** The flow has ended at this point, its body included. Called exactly once. */
  complete(outcome: Outcome): void | Promise<void>;
}

type Next<In, Out> = (input?: In) => Promise<Out>;

/**
 * Makes a layer out of events. `init` runs once per flow, so its variables belong to that flow.
 *
 * @example
 * ```ts
 * import { hooks } from "@bulkhead/http";
 *
 * export const timing = hooks((on) => {
 *   const start = performance.now();
 *   on("complete", ({ state }) => console.log(state, performance.now() - start));
 * });
 * ```
 */
export function hooks<In = Request, Out = Response>(
  init: (
    on: <Event extends keyof Hooks>(event: Event, hook: Hooks<In, Out>[Event]) => void,
    context: Context,
  ) => void | Promise<void>,
): Layer<In, Out> {
  checkFunction("init", init);
  const layer: Layer<In, Out> = (input, next, context) => {
    const point = new HookedFlow<In, Out>(next);
    const ready = init((event, hook) => point.add(event, hook), context);
    return isPromise(ready)
      ? ready.then(() => point.start(input, context))
      : point.start(input, context);
  };
  return Object.defineProperty(layer, "name", { value: init.name || "hooks" });
}

class Answer<Out> {
  constructor(readonly output: Out) {}
}

const answer = (output: unknown) => new Answer(output) as never;

/** One flow's passage through one point. A phase without a hook adds no promise and no stream. */
class HookedFlow<In, Out> {
  readonly #next: Next<In, Out>;
  readonly #hooks: Partial<Hooks<In, Out>> = {
    request: undefined,
    "request:data": undefined,
    response: undefined,
    "response:data": undefined,
    error: undefined,
    complete: undefined,
  };
  #started = false;

  constructor(next: Next<In, Out>) {
    this.#next = next;
  }

  add<Event extends keyof Hooks>(event: Event, hook: Hooks<In, Out>[Event]): void {
    const hooks = this.#hooks;
    if (this.#started) throw cannotAdd(event, "the flow has started");
    if (!Object.hasOwn(hooks, event)) {
      throw cannotAdd(event, `wanted one of ${Object.keys(hooks).join(", ")}`);
    }
    if (typeof hook !== "function") throw cannotAdd(event, `got ${show(hook)}, wanted a function`);
    if (hooks[event]) throw cannotAdd(event, "this point already has one");
    hooks[event] = hook;
  }

  start(input: In, context: Context): Out | Promise<Out> {
    this.#started = true;
    return this.#hooks.complete ? this.#complete(input, context as Flow) : this.#request(input);
  }

  async #complete(input: In, flow: Flow): Promise<Out> {
    const { signal } = flow;
    let hook = this.#hooks.complete;
    const end = async (outcome: Outcome) => {
      const once = hook;
      hook = undefined;
      signal.removeEventListener("abort", leave);
      try {
        await once?.(
          signal.aborted ? { ...outcome, state: "cancelled", reason: signal.reason } : outcome,
        );
      } catch (error) {
        report("A complete hook failed", error);
      }
    };
    const leave = () => end({ state: "cancelled", bytes: 0 });
    if (signal.aborted) leave();
    else signal.addEventListener("abort", leave);
    try {
      const output = await this.#request(input);
      // From here the body tells, and it knows how many bytes have gone.
      signal.removeEventListener("abort", leave);
      return follow(output, end, signal, flow);
    } catch (reason) {
      end({ state: "failed", reason, bytes: 0 });
      throw reason;
    }
  }

  #request(input: In): Out | Promise<Out> {
    const result = this.#hooks.request?.(input, answer);
    return isPromise(result)
      ? result.then((result) => this.#descend(input, result))
      : this.#descend(input, result);
  }

  #descend(input: In, result: unknown): Out | Promise<Out> {
    if (result !== undefined) {
      if (result instanceof Answer) return result.output;
      if (input instanceof Request && !(result instanceof Request)) {
        if (result instanceof Response) return result as Out;
        throw badResult("request", result, "a Request or a Response");
      }
      input = result as In;
    }
    const { "request:data": onData, response, "response:data": onResponseData } = this.#hooks;
    let pending = onData
      ? tapMessage(input, "request:data", onData).then((input) => this.#below(input))
      : this.#below(input);
    if (response) pending = pending.then((output) => replaced(output, response));
    return onResponseData
      ? pending.then((output) => tapMessage(output, "response:data", onResponseData))
      : pending;
  }

  #below(input: In): Promise<Out> {
    const hook = this.#hooks.error;
    if (!hook) return this.#next(input);
    return this.#next(attemptOf(input)).catch(async (error) => {
      // A result may itself be undefined, as in a one-way pipe.
      let retried: Answer<Out> | undefined;
      const result = await hook(error, async (again = input) => {
        if (!canReplay(again)) {
          throw new TypeError("Cannot retry: the request's stream has been read", { cause: error });
        }
        return (retried = new Answer(await this.#next(attemptOf(again)))).output;
      });
      if (result !== undefined) return result;
      if (retried) return retried.output;
      throw error;
    });
  }
}

function cannotAdd(event: string, reason: string): TypeError {
  return new TypeError(`Cannot add a hook for ${show(event)}: ${reason}`);
}

/** An arrow function such as `(chunk) => total += chunk.length` returns a value by accident. */
function badResult(event: string, result: unknown, wanted: string): TypeError {
  return new TypeError(
    `Cannot go on from the ${show(event)} hook: it returned ${
      show(result)
    }, wanted nothing, or ${wanted}`,
  );
}

function replaced<Out>(output: Out, hook: (output: Out) => HookResult<Out>): Out | Promise<Out> {
  let result: HookResult<Out>;
  try {
    result = hook(output);
  } catch (error) {
    return abandon(output, error);
  }
  if (!isPromise(result)) return replacement(output, result);
  return result.then((result) => replacement(output, result), (error) => abandon(output, error));
}

function replacement<Out>(output: Out, result: Out | void): Out {
  if (result === undefined) return output;
  if (!(output instanceof Response) || Object(result) === result) return result;
  return abandon(output, badResult("response", result, "a Response"));
}

function abandon(output: unknown, error: unknown): never {
  discard(output, error);
  throw error;
}

/** Passes a message's body through a data hook. A body in memory is one chunk, and stays there. */
async function tapMessage<T>(message: T, event: string, hook: Hooks["request:data"]): Promise<T> {
  if (!(message instanceof Request || message instanceof Response)) return message;
  const whole = wholeBody(message);
  if (whole === null || whole?.length === 0) return message;
  const headers = copyHeaders(message);
  // The hook may change the length.
  headers.delete("content-length");
  const chunk = async (bytes: Uint8Array) => {
    const result: unknown = await hook(bytes) ?? bytes;
    if (isBytes(result)) return result;
    throw badResult(event, result, "a Uint8Array");
  };
  const body = whole === undefined
    ? tapStream(message.body!, { chunk })
    : await chunk(toBytes(whole).slice());
  return (message instanceof Request
    ? copyRequest(message, { headers, body })
    : copyResponse(message, { headers, body })) as T;
}
