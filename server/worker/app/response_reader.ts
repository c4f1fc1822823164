/**
 * Parses the one HTTP/1.1 response that Node writes to a connection. The writer is on this thread
 * and is no enemy, so this is much less than a client's parser.
 */
import { findHeader } from "../../../pipeline/deno/peek.ts";

export type Fields = [name: string, value: string][];

/** Bytes, or text that stands for its UTF-8. Text is encoded once, where it is sent from. */
export type Part = Buffer | string;

export interface ResponseHead {
  status: number;
  statusText: string;
  fields: Fields;
}

/** An app that writes to the socket itself could go on for ever. The listener takes no more. */
const MAX_TEXT = 2 ** 20;
const LF = 10;
const NOT_ASCII = /[^\0-\x7f]/;
/** RFC 9112 §4 and §5. Nothing checks a head after this. */
const HEAD =
  /^HTTP\/1\.[01] \d{3}( [\t -~\x80-\xff]*)?\r\n([\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*\r\n)*\r\n$/;

export class ResponseReader {
  head: ResponseHead | undefined;
  trailers: Fields = [];
  /** How many bytes of the body it has read. */
  size = 0;
  readonly #isHead: boolean;
  readonly #interim: (head: ResponseHead) => void;
  #state: "head" | "body" | "size" | "chunk" | "chunk end" | "trailers" | "complete" = "head";
  /** Of the body, the chunk or the line break after that. */
  #bytesLeft = 0;
  /** The head, line or trailers that are being read. */
  #text = "";

  constructor(isHead: boolean, interim: (head: ResponseHead) => void) {
    this.#isHead = isHead;
    this.#interim = interim;
  }

  get complete(): boolean {
    return this.#state === "complete";
  }

  get endsAtClose(): boolean {
    return this.#bytesLeft === Infinity;
  }

  /** Adds to `body` the parts of `data` that are body. */
  read(data: Part, body: Part[] = []): Part[] {
    for (let at = 0; at < data.length && this.#state !== "complete";) {
      if (this.#bytesLeft === 0) at = this.#readText(data, at);
      else if (typeof data !== "string") {
        const length = Math.min(data.length - at, this.#bytesLeft);
        if (this.#state !== "chunk end") body.push(data.subarray(at, at + length));
        at += length;
        this.#counted(length);
      } else {
        const rest = data.slice(at);
        const length = Buffer.byteLength(rest);
        if (length > this.#bytesLeft) return this.read(Buffer.from(rest), body);
        if (this.#state !== "chunk end") body.push(rest);
        this.#counted(length);
        break;
      }
    }
    return body;
  }

  #counted(length: number): void {
    if (this.#state !== "chunk end") this.size += length;
    this.#bytesLeft -= length;
    if (this.#bytesLeft > 0) return;
    if (this.#state === "chunk") this.#bytesLeft = 2;
    this.#state = this.#state === "body"
      ? "complete"
      : this.#state === "chunk"
      ? "chunk end"
      : "size";
  }

  /** Reads a line, or a whole head if it is in one piece. Returns where it stopped. */
  #readText(data: Part, at: number): number {
    let end: number;
    if (typeof data === "string") {
      const headEnd = this.#state === "head" && !this.#text ? data.indexOf("\r\n\r\n", at) : -1;
      end = headEnd >= 0 ? headEnd + 4 : data.indexOf("\n", at) + 1;
      const text = data.slice(at, end || data.length);
      this.#text += NOT_ASCII.test(text) ? Buffer.from(text).toString("latin1") : text;
    } else if (this.#state === "size" && data.length - at === 2 && data[at + 1] === LF) {
      // Node writes this line break by itself, for each chunk.
      this.#text += String.fromCharCode(data[at]!, LF);
      end = data.length;
    } else {
      end = data.indexOf(LF, at) + 1;
      this.#text += data.toString("latin1", at, end || data.length);
    }
    if (this.#text.length > MAX_TEXT) {
      throw new RangeError(`Cannot send the app's response: its head exceeds ${MAX_TEXT} bytes`);
    }
    if (end) this.#lineEnded();
    return end || data.length;
  }

  #lineEnded(): void {
    const text = this.#text;
    if (this.#state !== "size" && text !== "\r\n" && !text.endsWith("\r\n\r\n")) return;
    this.#text = "";
    if (this.#state === "head") return this.#readHead(text);
    if (this.#state === "trailers") {
      this.trailers = readFields(text, 0);
      this.#state = "complete";
      return;
    }
    this.#bytesLeft = parseInt(text, 16);
    if (!(this.#bytesLeft >= 0)) throw malformed();
    this.#state = this.#bytesLeft > 0 ? "chunk" : "trailers";
  }

  #readHead(text: string): void {
    if (!HEAD.test(text)) throw malformed();
    const lineEnd = text.indexOf("\r");
    const status = Number(text.slice(9, 12));
    const fields = readFields(text, lineEnd + 2);
    const head = { status, statusText: text.slice(13, lineEnd), fields };
    if (status < 200 && status !== 101) return this.#interim(head);
    this.head = head;
    if (this.#isHead || status === 204 || status === 304) this.#state = "complete";
    else if (/\bchunked\b/i.test(findHeader(fields, "transfer-encoding") ?? "")) {
      this.#state = "size";
    } else {
      this.#bytesLeft = Number(findHeader(fields, "content-length") ?? Infinity);
      if (!(this.#bytesLeft >= 0)) throw malformed();
      this.#state = this.#bytesLeft > 0 ? "body" : "complete";
    }
  }
}

/** `text` ends in an empty line. */
function readFields(text: string, at: number): Fields {
  const fields: Fields = [];
  for (let end; (end = text.indexOf("\r\n", at)) > at; at = end + 2) {
    const colon = text.indexOf(":", at);
    let from = colon + 1, to = end;
    while (from < to && text[from]! <= " ") from++;
    while (from < to && text[to - 1]! <= " ") to--;
    fields.push([text.slice(at, colon), text.slice(from, to)]);
  }
  return fields;
}

function malformed(): TypeError {
  return new TypeError("Cannot send what the app wrote to its socket: it is not an HTTP response");
}
