/** A small upload of known length is read before it gets a Worker, so a slow client holds none. */
import { findHeader, headerList } from "../../pipeline/deno/peek.ts";
import { HttpError } from "../../pipeline/messages/http_error.ts";
import { trailerSource } from "../../pipeline/messages/trailers.ts";
import { Timer } from "../../pipeline/util/timer.ts";
import { lengthMismatch } from "../wire/answer.ts";
import { INLINE_BODY } from "../wire/frames/head.ts";

/** The declared length of a streamed body, if it is small. */
export function smallLength(request: Request): number | undefined {
  const length = Number(findHeader(headerList(request), "content-length"));
  return length <= INLINE_BODY && !trailerSource(request) ? length : undefined;
}

/** Rejects with the reason of one of the `signals`, or with a 408 after `timeout`. */
export async function readSmall(
  request: Request,
  length: number,
  timeout: number,
  signals: AbortSignal[],
): Promise<Uint8Array> {
  const reader = request.body!.getReader();
  const timer = new Timer();
  let failure: { reason: unknown } | undefined;
  const fail = (reason: unknown) => {
    failure ??= { reason };
    reader.cancel(reason).catch(() => {});
  };
  const abort = () => fail(signals.find(({ aborted }) => aborted)!.reason);
  if (signals.some(({ aborted }) => aborted)) abort();
  for (const signal of signals) signal.addEventListener("abort", abort);
  timer.set(timeout, () => fail(new HttpError(408, `The body took over ${timeout} ms (timeout)`)));
  try {
    let body = new Uint8Array(Math.max(length, 0));
    let size = 0;
    for (let next; !(next = await reader.read()).done; size += next.value.length) {
      const needed = size + next.value.length;
      // A layer may have changed the body, and left its Content-Length.
      if (needed > INLINE_BODY * 16) fail(lengthMismatch(length, `at least ${needed}`));
      else if (needed > body.length) body = new Uint8Array(body.buffer.transfer(needed * 2));
      if (!failure) body.set(next.value, size);
    }
    if (failure) throw failure.reason;
    return body.subarray(0, size);
  } finally {
    timer.clear();
    for (const signal of signals) signal.removeEventListener("abort", abort);
  }
}
