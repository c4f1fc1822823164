/**
 * Parses the one HTTP/1.1 response that Node writes to a connection. The writer is on this thread
 * and has checked every field, so this is much less than a client's parser.
 */

export type Fields = [name: string, value: string][];

export interface ResponseHead {
  status: number;
  statusText: string;
  fields: Fields;
}

/** An app that writes to the socket itself could go on for ever. The listener takes no more. */
const MAX_TEXT = 2 ** 20;
const LF = 10;

export class ResponseReader {
  head: ResponseHead | undefined;
  trailers: Fields = [];
  readonly #isHead: boolean;
  readonly #interim: (head: ResponseHead) => void;
  #state: "head" | "body" | "size" | "chunk" | "chunk end" | "trailers" | "complete" = "head";
  /** Of the body or the chunk. */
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

  /** Returns the parts of `bytes` that are body. */
  read(bytes: Buffer): Buffer[] {
    const body: Buffer[] = [];
    for (let at = 0; at < bytes.length && this.#state !== "complete";) {
      if (this.#state === "body" || this.#state === "chunk") {
        const part = bytes.subarray(at, Math.min(bytes.length, at + this.#bytesLeft));
        body.push(part);
        at += part.length;
        this.#bytesLeft -= part.length;
        if (this.#bytesLeft === 0) this.#state = this.#state === "body" ? "complete" : "chunk end";
        continue;
      }
      const end = bytes.indexOf(LF, at) + 1;
      this.#text += bytes.toString("latin1", at, at = end || bytes.length);
      if (this.#text.length > MAX_TEXT) {
        throw new RangeError(`Cannot send the app's response: its head exceeds ${MAX_TEXT} bytes`);
      }
      if (end) this.#lineEnded();
    }
    return body;
  }

  #lineEnded(): void {
    const text = this.#text;
    const inBlock = this.#state === "head" || this.#state === "trailers";
    if (inBlock && text !== "\r\n" && !text.endsWith("\r\n\r\n")) return;
    this.#text = "";
    switch (this.#state) {
      case "head":
        return this.#readHead(text);
      case "size":
        this.#bytesLeft = parseInt(text, 16);
        if (!(this.#bytesLeft >= 0)) throw malformed();
        this.#state = this.#bytesLeft > 0 ? "chunk" : "trailers";
        return;
      case "chunk end":
        this.#state = "size";
        return;
      default:
        this.trailers = readFields(text.split("\r\n"));
        this.#state = "complete";
    }
  }

  #readHead(text: string): void {
    const [first, ...lines] = text.split("\r\n");
    const [, code, statusText = ""] = /^HTTP\/1\.[01] (\d{3}) ?(.*)/.exec(first!) ?? [];
    if (!code) throw malformed();
    const head = { status: Number(code), statusText, fields: readFields(lines) };
    if (head.status < 200 && head.status !== 101) return this.#interim(head);
    this.head = head;
    const field = (wanted: string) => head.fields.find(([name]) => name.toLowerCase() === wanted);
    if (this.#isHead || head.status === 204 || head.status === 304) this.#state = "complete";
    else if (/\bchunked\b/i.test(field("transfer-encoding")?.[1] ?? "")) this.#state = "size";
    else {
      this.#bytesLeft = Number(field("content-length")?.[1] ?? Infinity);
      if (!(this.#bytesLeft >= 0)) throw malformed();
      this.#state = this.#bytesLeft > 0 ? "body" : "complete";
    }
  }
}

function readFields(lines: string[]): Fields {
  return lines.filter(Boolean).map((line) => {
    const colon = line.indexOf(":");
    return [line.slice(0, colon), line.slice(colon + 1).replace(/^ /, "")];
  });
}

function malformed(): TypeError {
  return new TypeError("Cannot send what the app wrote to its socket: it is not an HTTP response");
}
