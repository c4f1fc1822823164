/**
 * The HTTP/1.1 response parser. It does no I/O: feed it bytes, then call `next` until it wants more.
 *
 * What it reports does not depend on how the bytes were split. Each byte is looked at a bounded
 * number of times, and no more than `maxHeaderSize` of them are ever kept. A peer's error is thrown
 * as a ParseError, after which the parser must not be used.
 */
import type { HeaderList } from "../deno/peek.ts";
import { show } from "../util/options.ts";
import { invalid, notHttp, type ParsedHead, ParseError, parseFields, parseHead } from "./head.ts";

type State = "head" | "body" | "size" | "chunk" | "chunkEnd" | "trailers" | "end";

const LF = 0x0a;
const CR = 0x0d;
const CHUNK_SIZE = /^0*([\da-f]{1,13})[ \t]*(?:;[^\r\n\0]*)?\r?\n$/i;
/** Even an empty buffer takes a microsecond to make. */
const NO_BYTES = /* @__PURE__ */ new Uint8Array(0);
const ascii = /* @__PURE__ */ new TextDecoder();

export class ResponseParser {
  /** Set by a "head" event. After a 1xx head comes another head, and no "end". */
  parsed!: ParsedHead;
  /** Set by an "end" event. */
  trailers: HeaderList = [];

  readonly #maxHeaderSize: number;
  readonly #local: boolean;
  #state: State = "head";
  #bytes: Uint8Array<ArrayBuffer> = NO_BYTES;
  #at = 0;
  #end = 0;
  #dataAt = 0;
  /** What is left of the body or chunk. */
  #left = 0;
  /** The start of a line or section that the last bytes broke off in. */
  #carry = "";
  #lineIsEmpty = true;
  /** How many bytes of empty lines have come since the last head. */
  #blank = 0;
  /** False once a head has ruled out reuse. What a 1xx said, the final head cannot undo. */
  #reusable = true;

  /** See {@linkcode parseHead} for `local`. */
  constructor(maxHeaderSize: number, { local = false } = {}) {
    this.#local = local;
    this.#maxHeaderSize = maxHeaderSize;
  }

  /** Lends it the first `length` of `bytes`, until `next` returns undefined. */
  feed(bytes: Uint8Array<ArrayBuffer>, length: number = bytes.length): void {
    this.#bytes = bytes;
    this.#at = 0;
    this.#end = length;
  }

  /** How many of the bytes fed have not been parsed. */
  get buffered(): number {
    return this.#end - this.#at;
  }

  /** How many bytes of the body have not been parsed; Infinity if that is not known. */
  get remaining(): number {
    return this.#state === "end" ? 0 : this.#state === "body" ? this.#left : Infinity;
  }

  /** A copy of the bytes of a "data" event. */
  data(): Uint8Array<ArrayBuffer> {
    return this.#bytes.slice(this.#dataAt, this.#at);
  }

  /** How many bytes the "data" event has. */
  get dataLength(): number {
    return this.#at - this.#dataAt;
  }

  /** A copy of the bytes that have not been parsed. */
  rest(): Uint8Array<ArrayBuffer> {
    return this.#bytes.slice(this.#at, this.#end);
  }

  /** The peer has closed in good order. True if that ends the body, and "end" comes next. */
  finish(): boolean {
    if (this.#state !== "body" || this.#left !== Infinity) return false;
    this.#state = "end";
    return true;
  }

  /** The next event of the response to a `method` request, or undefined if it needs more bytes. */
  next(method: string): "head" | "data" | "end" | undefined {
    while (true) {
      if (this.#state === "end") {
        this.#state = "head";
        return "end";
      }
      if (this.#at === this.#end) return undefined;
      if (this.#state === "body" || this.#state === "chunk") return this.#takeData();
      const text = this.#takeText(this.#state === "head" || this.#state === "trailers");
      if (text === undefined) return undefined;
      if (this.#state !== "head") this.#frameChunk(text);
      else if (text.charCodeAt(0) > CR || !/^\r*\n$/.test(text)) return this.#begin(text, method);
      // RFC 9112 §9.2: empty lines before the head are passed over.
      else if ((this.#blank += text.length) > this.#maxHeaderSize) throw this.#tooLarge(true);
    }
  }

  #begin(text: string, method: string): "head" {
    const { head, framing } = this.parsed = parseHead(text, method, this.#local);
    this.trailers = [];
    this.#blank = 0;
    this.#reusable = this.parsed.persistent &&= this.#reusable;
    if (head.status < 200) return "head";
    this.#state = framing === "chunked" ? "size" : framing === 0 ? "end" : "body";
    this.#left = typeof framing === "number" ? framing : Infinity;
    return "head";
  }

  #takeData(): "data" {
    const size = Math.min(this.#left, this.#end - this.#at);
    this.#dataAt = this.#at;
    this.#at += size;
    this.#left -= size;
    if (this.#left === 0) this.#state = this.#state === "chunk" ? "chunkEnd" : "end";
    return "data";
  }

  /** RFC 9112 §7.1. */
  #frameChunk(text: string): void {
    if (this.#state === "size") {
      const size = CHUNK_SIZE.exec(text)?.[1];
      if (size === undefined) throw invalid(`got ${show(text)}, wanted the size of a chunk`);
      this.#left = parseInt(size, 16);
      this.#state = this.#left === 0 ? "trailers" : "chunk";
    } else if (this.#state === "chunkEnd") {
      if (text !== "\r\n" && text !== "\n") throw invalid("a chunk is longer than its size");
      this.#state = "size";
    } else {
      if (!parseFields(text, 0, this.trailers)) this.parsed.persistent = false;
      this.#state = "end";
    }
  }

  /** The next line, or all lines up to an empty one, once that is complete. */
  #takeText(section: boolean): string | undefined {
    const bytes = this.#bytes;
    const start = this.#at;
    const stop = Math.min(this.#end, start + this.#maxHeaderSize - this.#carry.length);
    let empty = this.#lineIsEmpty;
    let complete = false;
    let bits = 0;
    let at = start;
    while (at < stop) {
      const byte = bytes[at++]!;
      bits |= byte;
      if (byte === LF) {
        complete = empty || !section;
        empty = true;
        if (complete) break;
      } else if (byte !== CR) empty = false;
    }
    this.#at = at;
    this.#lineIsEmpty = empty;
    const text = this.#carry + latin1(bytes, start, at, bits < 0x80);
    if (complete) {
      this.#carry = "";
      return text;
    }
    // A peer that speaks something else may never send the empty line.
    if (this.#state === "head" && this.#carry.length < 5 && !/^\r+$/.test(text)) {
      if (!"HTTP/".startsWith(text.slice(0, 5))) throw notHttp(text);
    }
    if (at < this.#end) throw this.#tooLarge(section);
    this.#carry = text;
    return undefined;
  }

  #tooLarge(section: boolean): ParseError {
    const why = `exceeds ${this.#maxHeaderSize} bytes (maxHeaderSize)`;
    if (!section) return invalid(`a line between chunks ${why}`);
    const what = this.#state === "head" ? "it" : "its trailer section";
    return new ParseError("HEADERS_TOO_LARGE", `${what} ${why}`);
  }
}

/** One character for each byte. TextDecoder's "latin1" is windows-1252, which moves some. */
function latin1(bytes: Uint8Array, start: number, end: number, isAscii: boolean): string {
  if (isAscii && end - start > 16) return ascii.decode(bytes.subarray(start, end));
  let text = "";
  for (let at = start; at < end; at++) text += String.fromCharCode(bytes[at]!);
  return text;
}
