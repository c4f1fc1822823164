import { toBytes as readAll } from "@std/streams/to-bytes";
import { findHeader, headerList, wholeBody } from "../../deno/peek.ts";
import { preferredCodings } from "../../messages/accept_encoding.ts";
import { knownLength, toBytes } from "../../messages/body.ts";
import { copyHeaders, copyResponse, editHeaders } from "../../messages/copy.ts";
import { addVary, tokens } from "../../messages/fields.ts";
import { dropTrailers } from "../../messages/trailers.ts";
import type { Layer } from "../../types.ts";
import { badOption, checkCount, checkKeys } from "../../util/options.ts";

/** Options for {@linkcode compress}. */
export interface CompressOptions {
  /**
   * The codings on offer. The client's weights decide, and then its order.
   * @default {["br", "gzip"]}
   */
  encodings?: readonly ("br" | "gzip" | "deflate")[];
  /**
   * A body that is known to have fewer bytes is left alone: it fits in one packet anyway.
   * @default {1024}
   */
  threshold?: number;
}

const FORMATS: Record<string, string> = { br: "brotli", gzip: "gzip", deflate: "deflate" };
const COMPRESSIBLE =
  /^(text\/|font\/(ttf|otf)|application\/(json|x-ndjson|javascript|xml|wasm|yaml)|[^;]*\+(json|xml)\s*(;|$))/i;
// These describe the bytes as they were.
const STALE_FIELDS = ["content-length", "accept-ranges", "content-digest", "repr-digest"];

/**
 * Compresses text-like responses. Each chunk of a stream goes out as soon as it comes.
 *
 * @example
 * ```ts
 * import { compress, pipeline } from "@bulkhead/http";
 *
 * export default pipeline().use(compress()).to(() => new Response("hello ".repeat(1000)));
 * ```
 */
export function compress(options: CompressOptions = {}): Layer {
  checkKeys("compress", options, ["encodings", "threshold"]);
  const { encodings = ["br", "gzip"] } = options;
  if (!Array.isArray(encodings) || !encodings.every((name) => Object.hasOwn(FORMATS, name))) {
    throw badOption("encodings", encodings, 'an array of "br", "gzip" and "deflate"');
  }
  const threshold = checkCount("threshold", options.threshold ?? 1024, 0);
  const vary = (headers: Headers) => addVary(headers, "Accept-Encoding");

  return async function compress(request, next) {
    const head = request.method === "HEAD";
    const held = request.headers.get("if-none-match");
    const [coding] = preferredCodings(request.headers.get("accept-encoding"), encodings, "client");
    const response = await next();
    if (!(response instanceof Response)) return response;
    // RFC 9110 §15.3.7 and §15.4.5: these have the Vary, and the tag, of the 200.
    if (response.status === 206) return editHeaders(response, vary);
    if (response.status === 304) {
      return editHeaders(response, (headers) => {
        vary(headers);
        if (held?.includes(`W/${headers.get("etag")}`)) weaken(headers);
      });
    }
    const whole = wholeBody(response);
    const empty = whole === null && !(head && response.status === 200);
    if (empty || !isCompressible(response)) return response;
    if ((knownLength(response) ?? Infinity) < threshold) return response;
    if (!coding) return editHeaders(response, vary);

    const headers = copyHeaders(response);
    vary(headers);
    headers.set("content-encoding", coding);
    for (const name of STALE_FIELDS) headers.delete(name);
    weaken(headers);
    // An empty stream, since `Deno.serve` gives no body at all a length of 0 (RFC 9110 §8.6).
    if (whole === null) return copyResponse(response, { headers, body: ReadableStream.from([]) });

    // Deno's CompressionStream flushes after each chunk; a test pins that.
    const stream = new CompressionStream(FORMATS[coding] as CompressionFormat);
    const source = whole === undefined ? response.body! : ReadableStream.from([toBytes(whole)]);
    const packed = (source as ReadableStream<BufferSource>).pipeThrough(stream);
    const body = whole === undefined ? packed : await readAll(packed);
    const copy = copyResponse(response, { headers, body });
    return dropTrailers(copy, (name) => STALE_FIELDS.includes(name));
  };
}

// RFC 9110 §8.8.3.3: other bytes cannot have the same strong tag.
function weaken(headers: Headers): void {
  const tag = headers.get("etag");
  if (tag?.startsWith('"')) headers.set("etag", `W/${tag}`);
}

function isCompressible(response: Response): boolean {
  const fields = headerList(response);
  return COMPRESSIBLE.test(findHeader(fields, "content-type") ?? "") &&
    findHeader(fields, "content-encoding") === undefined &&
    // RFC 9111 §5.2.2.6.
    !tokens(response.headers.get("cache-control")).includes("no-transform");
}
