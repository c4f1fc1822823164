import { findHeader, headerList } from "../../deno/peek.ts";
import { closeByteStream, receivedResponse, setLocation } from "../../deno/response.ts";
import { ClientError, type ClientErrorCode, messageOf } from "../../messages/client_error.ts";
import { copyHeaders, copyRequest } from "../../messages/copy.ts";
import { REWORD, type Reword } from "../../messages/standard_error.ts";
import { setTrailers, trailerSource } from "../../messages/trailers.ts";
import type { Layer } from "../../types.ts";
import { checkCount, checkKeys } from "../../util/options.ts";
import { type Coding, decode, isCoding, SourceFailure } from "./codecs.ts";

/** Options for {@linkcode decompress}. */
export interface DecompressOptions {
  /**
   * The most bytes that an encoded body may decode to. The default keeps a few kilobytes from a
   * hostile server from filling the heap through `response.text()`.
   *
   * @default {268435456}
   */
  maxDecodedSize?: number | undefined;
}

/** A body is not what it should be: `DECODING_FAILED`, `DECODED_TOO_LARGE` or `INTEGRITY_MISMATCH`. */
export class DecodingError extends ClientError {
  /** The class's name. */
  override name = "DecodingError";
}

// Each coding costs a decoder and its window. curl stops at the same number.
const MAX_CODINGS = 5;

/**
 * Asks for gzip, deflate, br and zstd, and decodes them as the body is read. The response loses
 * Content-Encoding and Content-Length, which no longer describe it. `fetch` has this layer already;
 * use it to let layers above it see decoded bodies, or with `handle`.
 *
 * @example
 * ```ts
 * import { Agent, decompress, pipeline } from "@bulkhead/http";
 *
 * await using web = pipeline().use(decompress({ maxDecodedSize: 1 << 20 })).to(new Agent());
 * const response = await web.handle(new Request("https://example.com/"));
 * ```
 */
export function decompress(options: DecompressOptions = {}): Layer {
  checkKeys("decompress", options, ["maxDecodedSize"]);
  const max = checkCount("maxDecodedSize", options.maxDecodedSize ?? 256 * 1024 * 1024, 0);
  return async function decompress(request, next, context) {
    const response = await next(asking(request));
    if (findHeader(headerList(response), "content-encoding") === undefined) return response;
    const codings = response.headers.get("content-encoding")!.toLowerCase().split(",")
      .map((name) => name.trim()).filter((name) => name !== "" && name !== "identity");
    // Fetch §2.2.4: a body with a coding that is not supported is passed on as it is.
    if (codings.length === 0 || !codings.every(isCoding) || !response.body) return response;
    if (isPart(response)) return response;

    const body = decodeAll(response.body, codings, {
      max,
      origin: new URL(response.url || request.url).origin,
      unasked: request.headers.get("accept-encoding") === "identity",
      reword: context?.get(REWORD),
    });
    const { status, statusText, url } = response;
    const headers = [...response.headers].filter(([name]) =>
      name !== "content-encoding" && name !== "content-length"
    );
    const decoded = receivedResponse({ status, statusText, headers }, body, url);
    if (response.redirected) setLocation(decoded, url, true);
    const trailers = trailerSource(response);
    return trailers ? setTrailers(decoded, trailers) : decoded;
  };
}

/** The codings to ask for. A range of an encoded body cannot be decoded (Fetch §4.6). */
export function acceptedCodings(ranged: boolean): string {
  return ranged ? "identity" : "gzip, deflate, br, zstd";
}

/** Whether it has less than the whole encoded body, as a range of a file stored in gzip does. */
function isPart(response: Response): boolean {
  if (response.status !== 206) return false;
  const [, last, size] =
    /^bytes 0-(\d+)\/(\d+)$/i.exec(response.headers.get("content-range") ?? "") ?? [];
  return Number(last) + 1 !== Number(size);
}

function asking(request: Request): Request {
  if (request.headers.has("accept-encoding")) return request;
  const headers = copyHeaders(request);
  headers.set("accept-encoding", acceptedCodings(headers.has("range")));
  return copyRequest(request, { headers });
}

interface Decoding {
  max: number;
  origin: string;
  /** Whether the request asked for no coding. */
  unasked: boolean;
  reword: Reword | undefined;
}

function decodeAll(
  body: ReadableStream<Uint8Array>,
  codings: Coding[],
  { max, origin, unasked, reword }: Decoding,
): ReadableStream<Uint8Array> {
  const reader = body.getReader();
  const failure = (code: ClientErrorCode, why: string, cause?: unknown) => {
    const message = `Cannot decode response body from ${origin}: ${why}`;
    const error = new DecodingError(message, { code, origin, sent: true, cause });
    return reword ? reword(error) : error;
  };

  async function* encoded(): AsyncGenerator<Uint8Array> {
    if (codings.length > MAX_CODINGS) {
      throw failure(
        "DECODING_FAILED",
        `got ${codings.length} codings, wanted ${MAX_CODINGS} at most`,
      );
    }
    try {
      for (let read; !(read = await reader.read()).done;) yield read.value;
    } catch (cause) {
      throw new SourceFailure(cause);
    }
  }

  // Every stage is capped: an inner one can be huge and still decode to nothing.
  async function* capped(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let size = 0;
    for await (const chunk of chunks) {
      if ((size += chunk.length) <= max) yield chunk;
      else throw failure("DECODED_TOO_LARGE", `it exceeds ${max} bytes (maxDecodedSize)`);
    }
  }

  // Servers add the label twice, or add it to all that they send, and Deno's `fetch` reads both.
  const mayBePlain = (at: number) => unasked || codings[at] === codings[at + 1];
  const chunks = codings.slice(0, MAX_CODINGS)
    .reduceRight((source, coding, at) => capped(decode(coding, source, mayBePlain(at))), encoded());
  return new ReadableStream({
    type: "bytes",
    async pull(controller) {
      try {
        const { done, value } = await chunks.next();
        // Copied because zlib's chunks share a buffer, which a byte stream would detach.
        if (done) closeByteStream(controller);
        else controller.enqueue(new Uint8Array(value));
      } catch (error) {
        reader.cancel(error).catch(() => {});
        if (error instanceof SourceFailure) throw error.cause;
        if (error instanceof DecodingError) throw error;
        throw failure("DECODING_FAILED", `${codings.join(", ")}: ${messageOf(error)}`, error);
      }
    },
    async cancel(reason) {
      await reader.cancel(reason).catch(() => {});
      await chunks.return(undefined).catch(() => {});
    },
  });
}
