/** Makes the bytes that a `node:http` server reads of a Request. */
import { headerList, wholeBody } from "../../../pipeline/deno/peek.ts";
import { toBytes } from "../../../pipeline/messages/body.ts";
import { getTrailers } from "../../../pipeline/messages/trailers.ts";

/** The listener has dealt with these. */
const FRAMING = ["transfer-encoding", "expect", "sec-websocket-extensions"];
const NOT_ASCII = /[^\0-\x7f]+/g;

/** The length that it declares is that of the body that it gives, or the server would wait. */
export class NodeRequest {
  /** The head, and a body that is in memory. */
  readonly first: Buffer;
  readonly #request: Request;
  #upload: ReadableStreamDefaultReader<Uint8Array> | undefined;
  /** Undefined if the upload is sent in chunks. */
  #bytesLeft: number | undefined;

  constructor(request: Request) {
    this.#request = request;
    const { method, url } = request;
    const [, authority, target] = /^[^:]*:\/\/([^/?#]*)(.*)/s.exec(url)!;
    const whole = wholeBody(request);
    const body = whole ? toBytes(whole) : undefined;
    let head = `${method} ${toAscii(target!) || "/"} HTTP/1.1\r\n`;
    let hasHost = false;
    for (const [name, value] of headerList(request)) {
      const field = name.toLowerCase();
      hasHost ||= field === "host";
      if (field === "content-length") {
        // Such as on a GET, whose body a Request cannot have.
        const isWrong = whole !== undefined && Number(value) !== (body?.length ?? 0);
        if (isWrong || this.#bytesLeft !== undefined) continue;
        this.#bytesLeft = Number(value);
      }
      if (!FRAMING.includes(field)) head += `${name}: ${value}\r\n`;
    }
    // HTTP/2 has neither Host nor Transfer-Encoding.
    if (!hasHost) head += `host: ${authority}\r\n`;
    if (this.#bytesLeft === undefined && whole !== null) {
      head += whole === undefined
        ? "transfer-encoding: chunked\r\n"
        : `content-length: ${body?.length ?? 0}\r\n`;
    }
    head += "\r\n";
    // Deno encodes UTF-8 natively, and Latin-1 in JavaScript.
    let bytes = Buffer.from(head);
    if (bytes.length !== head.length) bytes = Buffer.from(head, "latin1");
    this.first = body ? Buffer.concat([bytes, body]) : bytes;
    if (whole === undefined) this.#upload = request.body!.getReader();
  }

  get hasMore(): boolean {
    return this.#upload !== undefined;
  }

  /** The next bytes of the upload. Undefined if its end has none. */
  async read(): Promise<Uint8Array | undefined> {
    const { done, value } = await this.#upload!.read();
    if (done) this.#upload = undefined;
    else if (value.length === 0) return await this.read();
    if (this.#bytesLeft !== undefined) {
      this.#bytesLeft -= value?.length ?? 0;
      // The server would take bytes beyond the length for another request.
      if (done ? this.#bytesLeft === 0 : this.#bytesLeft >= 0) return value;
      throw new TypeError("Cannot pass the request on: its body is not of its Content-Length");
    }
    if (!done) {
      const size = Buffer.from(`${value.length.toString(16)}\r\n`);
      return Buffer.concat([size, value, Buffer.from("\r\n")]);
    }
    const lines = [...await getTrailers(this.#request)].map((field) => `${field.join(": ")}\r\n`);
    return Buffer.from(`0\r\n${lines.join("")}\r\n`, "latin1");
  }

  cancel(): void {
    this.#upload?.cancel().catch(() => {});
  }
}

/** Node refuses these raw, and cut to a byte each they would be others: U+012E would be a dot. */
function toAscii(target: string): string {
  return target.replace(NOT_ASCII, (text) => encodeURI(text.toWellFormed()));
}
