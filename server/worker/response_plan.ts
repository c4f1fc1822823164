import { findHeader, headerList, streamLength, wholeBody } from "../../pipeline/deno/peek.ts";
import { dropNativeCopy } from "../../pipeline/deno/response.ts";
import { byteLength, discard, toBytes } from "../../pipeline/messages/body.ts";
import { type TrailerSource, trailerSource } from "../../pipeline/messages/trailers.ts";
import { lengthMismatch } from "../wire/answer.ts";
import { INLINE_BODY, type Whole, writeResponseHead } from "../wire/frames/head.ts";

/** How a response goes on the wire: its body either with the head, or as a stream after it. */
export interface ResponsePlan {
  head: string;
  whole?: Whole | null;
  stream?: ReadableStream<Uint8Array> | Uint8Array;
  trailers?: TrailerSource | undefined;
}

export function planResponse(
  response: Response,
  method: string,
  log: (error: Error) => void,
): ResponsePlan {
  let fields = headerList(response);
  const whole = wholeBody(response);
  const trailers = trailerSource(response);
  const isHead = method === "HEAD";
  // Deno makes no copy of the plainest responses, which saves building their Headers.
  const isPlain = response.status === 200 && fields.length === 1 &&
    fields[0]![0] === "content-type";
  if (whole && !isPlain) dropNativeCopy(response);
  if (whole === null && !trailers) return { head: writeResponseHead(response, fields), whole };
  if (whole != null && whole.length <= INLINE_BODY && !trailers && !isHead) {
    return { head: writeResponseHead(response, fields), whole };
  }

  // HTTP/1.1 has trailers only after a chunked body.
  const length = trailers ? undefined : whole != null ? byteLength(whole) : streamLength(response);
  const declared = findHeader(fields, "content-length");
  if (length !== undefined && !(isHead && declared !== undefined)) {
    if (declared !== undefined && Number(declared) !== length) {
      log(lengthMismatch(declared, length));
    }
    fields = fields.filter(([name]) => name.toLowerCase() !== "content-length")
      .concat([["content-length", String(length)]]);
  }
  const head = writeResponseHead(response, fields);
  if (isHead) discard(response);
  // An empty stream, because without any body the listener would declare a length of 0.
  if (isHead) return { head, stream: new Uint8Array(0) };
  return { head, stream: whole === undefined ? response.body! : toBytes(whole ?? ""), trailers };
}
