/** When a request may be sent again, and the means to do it. Shared by all that try twice. */
import { copyRequest } from "./copy.ts";
import { isHttpError } from "./http_error.ts";
import { blobSource } from "./internals_response.ts";
import { wholeBody } from "./message.ts";

// RFC 9110 §9.2.2.
export const IDEMPOTENT: readonly string[] = ["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"];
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

/** Whether an error vouches that the peer cannot have received the request. */
export function wasUnsent(error: unknown): boolean {
  return (error as { sent?: unknown } | null)?.sent === false;
}

/** The response that an error stands for, if it is an HttpError or holds one. */
export function responseOf(error: unknown): Response | undefined {
  if (isHttpError(error)) return error.toResponse();
  const response = (error as { response?: unknown } | null)?.response;
  return response instanceof Response ? response : undefined;
}
