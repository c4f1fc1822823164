/** Makes a Response of the bytes that a `node:http` server writes. */
import type { Context } from "../../../pipeline/context.ts";
import { findHeader } from "../../../pipeline/deno/peek.ts";
import { type Bytes, receivedResponse } from "../../../pipeline/deno/response.ts";
import { setTrailers } from "../../../pipeline/messages/trailers.ts";
import { INLINE_BODY } from "../../wire/frames/head.ts";
import { HOST } from "../../wire/request_host.ts";
import {
  type Fields,
  joinBriefly,
  type Part,
  type ResponseHead,
  ResponseReader,
  SCRATCH_SIZE,
} from "./response_reader.ts";

/** These are about the connection in memory, and not the client's. */
const HOP_BY_HOP = /^(connection|keep-alive|transfer-encoding)$/i;
const NO_BODY = [204, 205, 304];
/** How far the app may write ahead of the body's reader, as into a real socket's buffer. */
const BUFFER = INLINE_BODY;
/**
 * Memory outside the heap brings on full collections, so bodies from this size share a few buffers.
 * Node pools the smaller ones.
 */
const REUSED_FROM = 4096;
const MAX_SPARE = 32;
const spareBuffers: ArrayBuffer[] = [];

/** The app's connection. */
export interface AppConnection {
  hangUp(): void;
  /** The response has been written. `deliver` is called once the app has heard so. */
  finish(deliver: () => void): void;
  /** Returns the response for the app's 101. `output` is what the app writes after it. */
  switchProtocols(fields: Fields, output: ReadableStream<Uint8Array>): Response;
}

/**
 * | State       | Means                                                                        |
 * | ----------- | ---------------------------------------------------------------------------- |
 * | `gathering` | no Response yet. What is written within a turn and `BUFFER` goes in one piece  |
 * | `streaming` | the Response is out, and each write becomes a chunk of its body              |
 * | `over`      | it is complete, or has failed                                                |
 *
 * A write that fits in `BUFFER` is copied, and confirmed at once. Any other is confirmed when the
 * body's reader asks for more. That is the app's backpressure, and it keeps the app from reusing a
 * buffer that is still to be sent.
 */
export class NodeResponse {
  /** Whether it has gone in one piece, so that nothing can abort it any more. */
  isWhole = false;
  readonly #result = Promise.withResolvers<Response>();
  readonly #reader: ResponseReader;
  readonly #context: Context;
  readonly #isHead: boolean;
  readonly #connection: AppConnection;
  #state: "gathering" | "streaming" | "over" = "gathering";
  #gathered: Buffer[] = [];
  /** The size of the body up to the last time that its reader had taken all of it. */
  #taken = 0;
  /** The size of the body up to the last chunk. */
  #enqueued = 0;
  #turnEnd: NodeJS.Immediate | undefined;
  #body: ReadableStreamDefaultController<Uint8Array> | undefined;
  #written: (() => void) | undefined;

  constructor(method: string, context: Context, connection: AppConnection) {
    this.#isHead = method === "HEAD";
    this.#reader = new ResponseReader(this.#isHead, ({ status, fields }) => {
      if (status === 103) context.get(HOST)?.earlyHints(new Headers(fields));
    });
    this.#context = context;
    this.#connection = connection;
  }

  get response(): Promise<Response> {
    return this.#result.promise;
  }

  get isOwed(): boolean {
    return this.#state === "gathering" && !this.#reader.head;
  }

  get isComplete(): boolean {
    return this.#reader.complete;
  }

  write(parts: Part[], written: () => void): void {
    if (this.#state === "over") return written();
    const reader = this.#reader;
    const gathered = this.#gathered;
    const before = gathered.length;
    try {
      for (const part of joinBriefly(parts)) reader.read(part, gathered);
      const { head } = reader;
      if (!head) return written();
      this.#written = written;
      const fits = reader.size - this.#taken <= BUFFER;
      if (this.#state === "streaming") this.#enqueue();
      else if (this.#isHead || NO_BODY.includes(head.status)) return this.#sendWhole(head);
      else if (!fits || head.status === 101 || this.#hasTrailers(head)) this.#stream(head);
      else if (reader.complete) return this.#sendWhole(head);
      else {
        for (let at = before; at < gathered.length; at++) gathered[at] = Buffer.from(gathered[at]!);
        this.#turnEnd ??= setImmediate(() => this.#stream(head));
      }
      if (fits) this.#confirm();
    } catch (error) {
      this.fail(error);
      this.#connection.hangUp();
    }
  }

  /** The app has ended the connection, which ends a body that has no other framing. */
  end(): void {
    const { head, endsAtClose } = this.#reader;
    if (this.#state !== "over" && endsAtClose) {
      if (this.#state === "gathering") this.#sendWhole(head!);
      else this.#finish(() => this.#body!.close());
    } else this.#connection.hangUp();
  }

  fail(error: unknown): void {
    // Closing the connection after the last byte is no failure, even if some are still to be read.
    if (this.#state === "over" || (this.#body && this.#reader.complete)) return;
    this.#state = "over";
    if (this.#turnEnd) clearImmediate(this.#turnEnd);
    this.#result.reject(error);
    this.#body?.error(error);
  }

  #hasTrailers({ fields }: ResponseHead): boolean {
    return this.#reader.trailers.length > 0 || findHeader(fields, "trailer") !== undefined;
  }

  #sendWhole(head: ResponseHead): void {
    const hasNone = NO_BODY.includes(head.status);
    // An empty stream, since the listener would give no body at all a length of 0.
    const unknown = this.#isHead && !hasNone && !findHeader(head.fields, "content-length");
    const body = unknown
      ? ReadableStream.from<Uint8Array>([])
      : hasNone || this.#isHead
      ? null
      : join(this.#gathered, this.#room(this.#reader.size));
    // What the app has sent in chunks stays in chunks. A stream would do that too, at many times the cost.
    const isChunked = this.#turnEnd !== undefined && !findHeader(head.fields, "content-length");
    const response = respond(head, body, isChunked);
    this.isWhole = true;
    if (this.#turnEnd) clearImmediate(this.#turnEnd);
    this.#finish(() => this.#result.resolve(response));
  }

  /** For a whole body, which has been copied to the wire when its request completes. */
  #room(size: number): Bytes {
    if (size < REUSED_FROM) {
      const pooled = Buffer.allocUnsafe(size);
      return new Uint8Array(pooled.buffer, pooled.byteOffset, size);
    }
    const buffer = spareBuffers.pop() ?? new ArrayBuffer(BUFFER);
    const giveBack = () => spareBuffers.length < MAX_SPARE && spareBuffers.push(buffer);
    this.#context.completed.then(giveBack, () => {});
    return new Uint8Array(buffer, 0, size);
  }

  #stream(head: ResponseHead): void {
    if (this.#turnEnd) clearImmediate(this.#turnEnd);
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#body = controller),
      pull: () => {
        this.#taken = this.#enqueued;
        this.#confirm();
      },
      cancel: () => {
        this.#body = undefined;
        this.#state = "over";
        this.#connection.hangUp();
      },
    }, { highWaterMark: 0 });
    const response = head.status === 101
      ? this.#connection.switchProtocols(head.fields, body)
      : respond(head, body);
    if (this.#hasTrailers(head)) setTrailers(response, () => this.#reader.trailers);
    this.#result.resolve(response);
    this.#state = "streaming";
    this.#enqueue();
  }

  #enqueue(): void {
    const parts = this.#gathered;
    const size = this.#reader.size - this.#enqueued;
    this.#gathered = [];
    this.#enqueued += size;
    if (size === 0) return;
    // More than this cannot be in the scratch buffer, and is not worth a copy.
    if (size <= SCRATCH_SIZE + BUFFER) {
      return this.#body!.enqueue(join(parts, new Uint8Array(size)));
    }
    for (const part of parts) this.#body!.enqueue(part);
  }

  #confirm(): void {
    if (this.#state === "streaming" && this.#reader.complete) {
      return this.#finish(() => this.#body?.close());
    }
    const written = this.#written;
    this.#written = undefined;
    written?.();
  }

  #finish(deliver: () => void): void {
    this.#state = "over";
    this.#confirm();
    this.#connection.finish(deliver);
  }
}

/** The reader has checked the fields, and the constructor would copy the body. */
function respond(
  { status, statusText, fields }: ResponseHead,
  body: Bytes | ReadableStream<Uint8Array> | null,
  isChunked = false,
): Response {
  const headers = fields.filter(([name]) => !HOP_BY_HOP.test(name));
  if (isChunked) headers.push(["transfer-encoding", "chunked"]);
  return receivedResponse({ status, statusText, headers }, body, "");
}

/** Not a Buffer, whose `slice` makes no copy where a Response's body counts on one. */
function join(parts: Buffer[], joined: Bytes): Bytes {
  let at = 0;
  for (const part of parts) joined.set(part, (at += part.length) - part.length);
  return joined;
}
