/** When a request may be sent again, and the means to do it. Shared by all that try twice. */
import type { Context } from "../context.ts";
import { wholeBody } from "../deno/peek.ts";
import { blobSource } from "../deno/response.ts";
import type { Flow } from "../flow.ts";
import { copyRequest } from "./copy.ts";
import { isHttpError } from "./http_error.ts";

export { IDEMPOTENT } from "./methods.ts";

/** Statuses that say "not now" or "not here", as opposed to "no". */
export const TRANSIENT: readonly number[] = [429, 502, 503, 504];

/** What to hand on for one attempt. A body in memory or a Blob goes in a copy, so that it stays unread. */
export function attemptOf<In>(input: In): In {
  return input instanceof Request && (wholeBody(input) || blobSource(input))
    ? copyRequest(input) as In
    : input;
}

/** False once a streamed body has been read or locked: its first bytes are gone. */
export function canReplay(input: unknown): boolean {
  if (!(input instanceof Request) || wholeBody(input) !== undefined) return true;
  return !input.bodyUsed && !input.body?.locked;
}

/**
 * Begins an attempt. The result tells whether an error vouches that the attempt had no effect. One
 * that escapes a handler does not: it speaks of the handler's last call, not of what came before.
 */
export function unsentTest(context: Context): (error: unknown) => boolean {
  const before = (context as Flow).handlers;
  return (error) =>
    (error as { sent?: unknown } | null)?.sent === false && (context as Flow).handlers === before;
}

/** Whether a client refused a request for what it is, so that no peer is to blame. */
export function isInvalidRequest(error: unknown): boolean {
  return (error as { code?: unknown } | null)?.code === "INVALID_REQUEST";
}

/** The response that an error stands for, if it is an HttpError or holds one. */
export function responseOf(error: unknown): Response | undefined {
  if (isHttpError(error)) return error.toResponse();
  const response = (error as { response?: unknown } | null)?.response;
  return response instanceof Response ? response : undefined;
}

/** The status of {@linkcode responseOf}, without building the response. */
export function statusOf(error: unknown): number | undefined {
  return isHttpError(error) ? error.status : responseOf(error)?.status;
}
