import { eTag } from "@std/http/etag";
import { wholeBody } from "../../deno/peek.ts";
import { discard, toBytes } from "../../messages/body.ts";
import { precondition } from "../../messages/conditional.ts";
import { editHeaders } from "../../messages/copy.ts";
import type { Layer } from "../../types.ts";

/**
 * Tags the 200 responses to GET and HEAD whose body is in memory, and answers conditional requests
 * with 304 or 412. A stream is never buffered: it is compared only by validators of its own.
 *
 * @example
 * ```ts
 * import { etag, pipeline } from "@bulkhead/http";
 *
 * export default pipeline().use(etag()).to(() => Response.json({ hello: "world" }));
 * ```
 */
export function etag(): Layer {
  return async function etag(request, next) {
    if (request.method !== "GET" && request.method !== "HEAD") return next();
    let response = await next();
    if (response?.status !== 200) return response;
    const whole = wholeBody(response);
    if (whole !== null && whole !== undefined && !response.headers.has("etag")) {
      const tag = await eTag(toBytes(whole) as Uint8Array<ArrayBuffer>);
      response = editHeaders(response, (headers) => headers.set("etag", tag));
    }
    const answer = precondition(request.headers, response.headers);
    if (answer) discard(response);
    return answer ?? response;
  };
}
