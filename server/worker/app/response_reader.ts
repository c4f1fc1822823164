/** Follows the one response that Node writes to a connection, and picks its body out. */
import { invalid, ParseError } from "../../../pipeline/http1/head.ts";
import { ResponseParser } from "../../../pipeline/http1/parser.ts";

export type Fields = [name: string, value: string][];

/** Bytes, or text that stands for its UTF-8. */
export type Part = Buffer | string;

export interface ResponseHead {
  status: number;
  statusText: string;
  fields: Fields;
}

/** An app that writes to the socket itself could go on for ever. The listener takes no more. */
const MAX_HEAD = 2 ** 20;
/** RFC 9110 §5.5. A client may let these pass, but nothing checks a head to send after this. */
const CONTROL = /[^\t -~\x80-\xff]/;

/** The most bytes that `joinBriefly` puts in one piece. */
export const SCRATCH_SIZE = 2 ** 18;
const scratch = /* @__PURE__ */ Buffer.allocUnsafe(SCRATCH_SIZE);

/**
 * The parts as one, if they are sure to fit, which saves a buffer for each string and most calls of
 * the parser. The result is good only until the next call.
 */
export function joinBriefly(parts: Part[]): Part[] {
  let at = 0;
  for (const part of parts) {
    const isText = typeof part === "string";
    if (at + part.length * (isText ? 3 : 1) > SCRATCH_SIZE) return parts;
    if (isText) at += writeText(part, at);
    else scratch.set(part, (at += part.length) - part.length);
  }
  return [scratch.subarray(0, at)];
}

/** Text as short as a chunk's size is quicker to copy here than to pass to the encoder. */
function writeText(text: string, at: number): number {
  if (text.length > 16) return scratch.write(text, at);
  for (let n = 0; n < text.length; n++) {
    const code = text.charCodeAt(n);
    if (code > 0x7f) return scratch.write(text, at);
    scratch[at + n] = code;
  }
  return text.length;
}

export class ResponseReader {
  head: ResponseHead | undefined;
  trailers: Fields = [];
  /** How many bytes of the body it has read. */
  size = 0;
  complete = false;
  endsAtClose = false;
  readonly #parser = new ResponseParser(MAX_HEAD, { local: true });
  readonly #method: string;
  readonly #interim: (head: ResponseHead) => void;

  constructor(isHead: boolean, interim: (head: ResponseHead) => void) {
    this.#method = isHead ? "HEAD" : "GET";
    this.#interim = interim;
  }

  /** Adds to `body` views of the parts of `data` that are body. */
  read(data: Part, body: Buffer[] = []): Buffer[] {
    try {
      this.#parse(typeof data === "string" ? Buffer.from(data) : data, body);
      return body;
    } catch (error) {
      if (!(error instanceof ParseError)) throw error;
      throw error.code === "HEADERS_TOO_LARGE"
        ? new RangeError(`Cannot send the app's response: its head exceeds ${MAX_HEAD} bytes`)
        : new TypeError(
          `Cannot send what the app wrote to its socket: it is not an HTTP response: ${error.message}`,
        );
    }
  }

  #parse(bytes: Buffer, body: Buffer[]): void {
    const parser = this.#parser;
    const take = (start: number, end: number) => {
      if (end > start) body.push(bytes.subarray(start, end));
      this.size += end - start;
    };
    parser.feed(bytes as Uint8Array<ArrayBuffer>);
    while (!this.complete) {
      // What follows a 101 is no longer HTTP.
      if (this.head?.status === 101) return take(bytes.length - parser.buffered, bytes.length);
      const event = parser.next(this.#method);
      if (event === undefined) return;
      const at = bytes.length - parser.buffered;
      if (event === "head") this.#onHead();
      else if (event === "data") take(at - parser.dataLength, at);
      else [this.trailers, this.complete] = [parser.trailers, true];
    }
  }

  #onHead(): void {
    const { head: { status, statusText, headers: fields }, framing } = this.#parser.parsed;
    if (CONTROL.test(statusText) || fields.some(([, value]) => CONTROL.test(value))) {
      throw invalid("its head has a control character");
    }
    const head = { status, statusText, fields };
    if (status < 200 && status !== 101) return this.#interim(head);
    this.head = head;
    this.endsAtClose = status === 101 || framing === "close";
  }
}
