/** Makes a Response of the bytes that a `node:http` server writes. */
import type { Context } from "../../../pipeline/context.ts";
import { setTrailers } from "../../../pipeline/messages/trailers.ts";
import { INLINE_BODY } from "../../wire/frames/head.ts";
import { HOST } from "../../wire/request_host.ts";
import { type Fields, type ResponseHead, ResponseReader } from "./response_reader.ts";

/** These are about the connection in memory, and not the client's. */
const HOP_BY_HOP = /^(connection|keep-alive|transfer-encoding)$/i;
const NO_BODY = [204, 205, 304];

/** The app's connection. */
export interface AppConnection {
  hangUp(): void;
  /** Returns the response for the app's 101. `output` is what the app writes after it. */
  switchProtocols(fields: Fields, output: ReadableStream<Uint8Array>): Response;
}

/**
 * A write is confirmed only when the body's reader asks for more. That is the app's backpressure,
 * and it keeps the app from reusing a buffer that is still to be sent.
 */
export class NodeResponse {
  readonly #result = Promise.withResolvers<Response>();
  readonly #reader: ResponseReader;
  readonly #context: Context;
  readonly #isHead: boolean;
  readonly #connection: AppConnection;
  #state: "waiting" | "streaming" | "over" = "waiting";
  #body: ReadableStreamDefaultController<Uint8Array> | undefined;
  #written: (() => void) | undefined;

  constructor(method: string, context: Context, connection: AppConnection) {
    this.#isHead = method === "HEAD";
    this.#reader = new ResponseReader(this.#isHead, (head) => this.#interim(head));
    this.#context = context;
    this.#connection = connection;
  }

  get response(): Promise<Response> {
    return this.#result.promise;
  }

  write(bytes: Buffer[], written: (error?: Error) => void): void {
    if (this.#state === "over") return written();
    try {
      const chunks = bytes.flatMap((part) => this.#reader.read(part));
      const { head, complete } = this.#reader;
      if (!head) return written();
      this.#written = written;
      if (this.#state === "waiting") this.#respond(head, chunks);
      else if (chunks.length > 0) this.#enqueue(chunks);
      else if (complete) this.#finish();
      else this.#confirm();
    } catch (error) {
      this.fail(error);
      this.#connection.hangUp();
    }
  }

  /** The app has ended the connection, which ends a body that has no other framing. */
  end(): void {
    if (this.#state === "streaming" && this.#reader.endsAtClose) this.#finish();
    else this.#connection.hangUp();
  }

  fail(error: unknown): void {
    // Closing the connection after the last byte is no failure, even if some are still to be read.
    if (this.#state === "over" || (this.#body && this.#reader.complete)) return;
    this.#state = "over";
    this.#result.reject(error);
    this.#body?.error(error);
  }

  #interim({ status, fields }: ResponseHead): void {
    if (status === 103) this.#context.get(HOST)?.earlyHints(new Headers(fields));
  }

  #respond({ status, statusText, fields }: ResponseHead, chunks: Buffer[]): void {
    const headers: Fields = fields.filter(([name]) => !HOP_BY_HOP.test(name));
    const init = { status, statusText, headers };
    const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    const trailers = fields.some(([name]) => name.toLowerCase() === "trailer") ||
      this.#reader.trailers.length > 0;
    if (this.#isHead || NO_BODY.includes(status)) {
      this.#result.resolve(new Response(null, init));
      return this.#finish();
    }
    if (this.#reader.complete && size <= INLINE_BODY && !trailers) {
      this.#result.resolve(new Response(Buffer.concat(chunks, size), init));
      return this.#finish();
    }
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#body = controller),
      pull: () => this.#reader.complete ? this.#finish() : this.#confirm(),
      cancel: () => {
        this.#state = "over";
        this.#connection.hangUp();
      },
    }, { highWaterMark: 0 });
    const response = status === 101
      ? this.#connection.switchProtocols(fields, body)
      : new Response(body, init);
    this.#result.resolve(trailers ? setTrailers(response, () => this.#reader.trailers) : response);
    this.#state = "streaming";
    this.#enqueue(chunks);
  }

  #enqueue(chunks: Buffer[]): void {
    for (const chunk of chunks) this.#body!.enqueue(chunk);
  }

  #confirm(): void {
    const written = this.#written;
    this.#written = undefined;
    written?.();
  }

  #finish(): void {
    this.#state = "over";
    this.#body?.close();
    this.#confirm();
    // Node must first have told the app that its response has finished.
    this.#context.waitUntil(
      new Promise((resolve) => setImmediate(() => resolve(this.#connection.hangUp()))),
    );
  }
}
