/**
 * Carries a broken download on with Range and If-Range (RFC 9110 §14.2, §13.1.5). Pieces are joined
 * only if they have one strong validator (§15.3.7.3), so a body is never part old and part new.
 */
import { wholeBody } from "../../deno/peek.ts";
import { discard } from "../../messages/body.ts";
import { copyHeaders, copyRequest, copyResponse } from "../../messages/copy.ts";
import { httpDate, tokens } from "../../messages/fields.ts";

/** The part of `retry` that a download needs. */
export interface Attempts {
  /** Takes a try and waits until it is due. False if there is to be none. */
  take(error: unknown, signal: AbortSignal): Promise<boolean>;
  send(request: Request): Promise<Response>;
}

/** The bytes of a representation that a response holds. `end` is exclusive. */
interface Span {
  start: number;
  end: number | undefined;
  /** The size of the whole representation. */
  size: number | undefined;
}

/** The response, with a body that outlasts a broken connection if that can be done safely. */
export function resumable(request: Request, response: Response, attempts: Attempts): Response {
  if (request.method !== "GET" || wholeBody(response) !== undefined) return response;
  const headers = copyHeaders(response);
  const span = spanOf(response.status, headers);
  const validator = validatorOf(headers);
  if (!span || !validator || tokens(headers.get("accept-ranges")).includes("none")) return response;
  const download = new Download(request, response.body!, { headers, span, validator }, attempts);
  return copyResponse(response, { body: new ReadableStream(download, { highWaterMark: 0 }) });
}

interface FirstHead {
  headers: Headers;
  span: Span;
  validator: string;
}

class Download implements UnderlyingDefaultSource<Uint8Array> {
  readonly #request: Request;
  readonly #first: FirstHead;
  readonly #attempts: Attempts;
  readonly #cancelled = new AbortController();
  #reader: ReadableStreamDefaultReader<Uint8Array>;
  /** Where the next byte stands in the representation. */
  #offset: number;
  /** Where the download ends, once that is known. */
  #end: number | undefined;
  /** The piece that is being read, unless that is the first response. */
  #piece: Span | undefined;
  #broken: unknown;

  constructor(
    request: Request,
    body: ReadableStream<Uint8Array>,
    first: FirstHead,
    attempts: Attempts,
  ) {
    this.#request = request;
    this.#first = first;
    this.#attempts = attempts;
    this.#reader = body.getReader();
    this.#offset = first.span.start;
    this.#end = first.span.end;
  }

  async pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const chunk = await this.#next();
    if (this.#cancelled.signal.aborted) return;
    if (chunk) controller.enqueue(chunk);
    else controller.close();
  }

  cancel(reason: unknown): Promise<void> {
    this.#cancelled.abort(reason);
    return this.#reader.cancel(reason).catch(() => {});
  }

  async #next(): Promise<Uint8Array | undefined> {
    while (true) {
      const read = await this.#reader.read().catch((error) => void (this.#broken = error));
      if (read?.value) return this.#count(read.value);
      if (this.#offset === this.#end || (read && !this.#piece)) return undefined;
      // A server may send less than it was asked for, and that costs no try.
      const whole = read && this.#offset === this.#piece?.end;
      const signal = AbortSignal.any([this.#request.signal, this.#cancelled.signal]);
      if (!whole && !await this.#attempts.take(this.#broken, signal)) throw this.#broken;
      await this.#askForRest(signal);
    }
  }

  #count(chunk: Uint8Array): Uint8Array {
    this.#offset += chunk.length;
    if (this.#offset <= (this.#piece?.end ?? Infinity)) return chunk;
    this.#reader.cancel().catch(() => {});
    throw this.#broken;
  }

  /** If the answer is not the rest of the same body, the caller gets the error that broke it. */
  async #askForRest(signal: AbortSignal): Promise<void> {
    const { span, validator } = this.#first;
    const headers = copyHeaders(this.#request);
    const last = span.end === span.size ? "" : span.end! - 1;
    headers.set("range", `bytes=${this.#offset}-${last}`);
    headers.set("if-range", validator);
    const response = await this.#attempts.send(copyRequest(this.#request, { headers, signal }));
    const piece = this.#pieceOf(response);
    if (!piece || !response.body || signal.aborted) {
      discard(response);
      throw signal.aborted ? signal.reason : this.#broken;
    }
    this.#reader = response.body.getReader();
    this.#piece = piece;
    this.#end ??= piece.size;
  }

  #pieceOf(response: Response): Span | undefined {
    const headers = copyHeaders(response);
    const piece = response.status === 206 ? spanOf(206, headers) : undefined;
    if (piece?.start !== this.#offset) return undefined;
    const first = this.#first;
    const end = this.#end ?? piece.size;
    const fits = end !== undefined && piece.end! <= end &&
      (piece.size ?? first.span.size) === (first.span.size ?? piece.size);
    // A server may obey Range and not know If-Range.
    const modified = headers.get("last-modified") ?? first.validator;
    const same = (name: string) => headers.get(name) === first.headers.get(name);
    const current = first.headers.has("etag") ? same("etag") : modified === first.validator;
    return fits && current && same("content-encoding") ? piece : undefined;
  }
}

function spanOf(status: number, headers: Headers): Span | undefined {
  if (status === 200) {
    const length = headers.get("content-length") ?? "";
    const size = /^\d+$/.test(length) ? Number(length) : undefined;
    return { start: 0, end: size, size };
  }
  const range = /^bytes (\d+)-(\d+)\/(?:(\d+)|\*)$/i.exec(headers.get("content-range") ?? "");
  if (status !== 206 || !range) return undefined;
  const [start, end] = [Number(range[1]), Number(range[2]) + 1];
  return start < end ? { start, end, size: range[3] ? Number(range[3]) : undefined } : undefined;
}

/** §13.1.5: a strong ETag, or without any ETag a date that is strong by §8.8.2.2. */
function validatorOf(headers: Headers): string | undefined {
  const etag = headers.get("etag");
  if (etag !== null) return etag.startsWith('"') ? etag : undefined;
  // A date says nothing of the bytes that a compressor makes.
  if (headers.has("content-encoding")) return undefined;
  const modified = headers.get("last-modified");
  return httpDate(modified) + 1000 <= httpDate(headers.get("date")) ? modified! : undefined;
}
