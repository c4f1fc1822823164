import { DEFAULT_TEXT_TYPE } from "../../pipeline/deno/peek.ts";
import { type ReceivedBody, receivedResponse } from "../../pipeline/deno/response.ts";
import { toBytes } from "../../pipeline/messages/body.ts";
import type { Whole, WireResponseHead } from "../wire/frames/head.ts";

/** The Response that a Worker sent. */
export function buildResponse(
  head: WireResponseHead,
  body: Whole | ReadableStream<Uint8Array> | null,
): Response {
  const { status, statusText, headers } = head;
  const init = body as BodyInit | null;
  const only = status === 200 && !statusText && headers.length === 1 ? headers[0]! : undefined;
  // `Deno.serve` sends these two forms without building a header list or a native response.
  if (only?.[0] === "content-type" || only?.[0] === "Content-Type") {
    return typeof body === "string" && only[1] === DEFAULT_TEXT_TYPE
      ? new Response(body)
      : new Response(init, { headers: { "content-type": only[1] } });
  }
  // The constructor would check each field again, and refuses statuses that an app can pass on.
  // Its `text()` drops a byte order mark only from bytes.
  const hasMark = typeof body === "string" && body.startsWith("\ufeff");
  return receivedResponse(head, (hasMark ? toBytes(body) : body) as ReceivedBody, "");
}
