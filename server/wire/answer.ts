/** What both threads do with whatever a handler returned or threw. */
import { findHeader, type HeaderList, wholeBody } from "../../pipeline/deno/peek.ts";
import type { Flow } from "../../pipeline/flow.ts";
import { isHttpError, problem } from "../../pipeline/messages/http_error.ts";
import { show } from "../../pipeline/util/options.ts";
import { isError } from "../../pipeline/util/realm.ts";

/** Throws unless `output` is a Response that can be sent. */
export function checkResponse(output: unknown): Response {
  if (!(output instanceof Response)) {
    throw new TypeError(`Cannot send the handler's result: got ${show(output)}, wanted a Response`);
  }
  if (output.type === "error") throw new TypeError("Cannot send Response.error()");
  if (wholeBody(output) === undefined && (output.bodyUsed || output.body?.locked)) {
    throw new TypeError("Cannot send a Response whose body is already read or locked");
  }
  return output;
}

/** The response for a thrown error. `log` gets what the client must not see. */
export function answerError(error: unknown, flow: Flow, log: (error: unknown) => void): Response {
  if (!isHttpError(error)) {
    log(error);
    return flow.stamp(problem(500));
  }
  try {
    if (error.status >= 500 && error.cause !== undefined) log(error);
    return flow.stamp(error.toResponse());
  } catch (failure) {
    return answerError(failure, flow, log);
  }
}

/** Whether an error is only a handler passing on the news that its request was aborted. */
export function echoes(error: unknown, abort: { reason: unknown } | undefined): boolean {
  return abort !== undefined &&
    (error === abort.reason || (isError(error) && error.name === "AbortError"));
}

export function lengthMismatch(declared: string | number, actual: string | number): Error {
  return new RangeError(`The body has ${actual} bytes, but its Content-Length says ${declared}`);
}

/** Whether the client is an EventSource, which comes back by itself if its stream is ended. */
export function isEventStream(method: string, headers: Readonly<HeaderList>): boolean {
  return method === "GET" &&
    /^text\/event-stream\b/i.test(findHeader(headers, "content-type") ?? "");
}

/** A 503 for a request that never ran, so that it is safe to send again. */
export function unavailable(detail: string, headers?: Record<string, string>): Response {
  return problem(503, detail, { headers: { "retry-after": "1", ...headers } });
}

export function clientLeft(): DOMException {
  return new DOMException("The client has gone", "AbortError");
}

/** Marks an error whose cause is already in the log. */
export const REPORTED: unique symbol = Symbol.for("bulkhead.reported");

/** In a drain, how long an app has to end an event stream itself before it is ended for it. */
export const LAST_WORDS_MS = 250;
