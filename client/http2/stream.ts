/**
 * One exchange on an HTTP/2 stream.
 *
 * A pause stops the stream's window. Once the peer has ended the response, what is left of it is
 * held here, so that no later fate of the connection can lose it.
 */
import type { Bytes } from "../../pipeline/deno/response.ts";
import { type ClientHttp2Stream, constants } from "node:http2";
import type { HeaderList } from "../../pipeline/deno/peek.ts";
import type { ConnectionHost } from "../connection.ts";
import { Fault } from "../errors.ts";
import type { Exchange, Holder } from "../exchange/exchange.ts";
import { Upload } from "../exchange/upload.ts";
import { requestFields, responseFields } from "./head.ts";
import type { Session } from "./session.ts";

/** What a stream needs of its connection. */
export interface StreamOwner {
  /** The stream is over, and its place is free. */
  left(stream: Stream): void;
  /** The peer has reset it before the response was complete. */
  reset(stream: Stream, code: number, error: unknown): void;
}

export class Stream implements Holder {
  readonly exchange: Exchange;
  readonly id: number;
  /** Whether any of the response has come. */
  answered = false;

  readonly #node: ClientHttp2Stream;
  readonly #host: ConnectionHost;
  readonly #owner: StreamOwner;
  /** `close` would end the request body before the reset, and the peer would take it for whole. */
  readonly #cancel: AbortController | undefined;
  #upload: Upload | undefined;
  #held: Bytes[] = [];
  #trailers: HeaderList = [];
  /** The final status, once it has come. */
  #status = 0;
  /** Whether the end of the response has come off the socket, and out of `node:http2`. */
  #peerEnded = false;
  #received = false;
  #over = false;

  constructor(exchange: Exchange, session: Session, host: ConnectionHost, owner: StreamOwner) {
    const { request } = exchange;
    const endStream = request.body === null && request.trailers === undefined;
    this.exchange = exchange;
    this.#host = host;
    this.#owner = owner;
    this.#cancel = endStream ? undefined : new AbortController();
    const node = this.#node = session.node.request(requestFields(request, host.route) as never, {
      endStream,
      waitForTrailers: request.trailers !== undefined,
      signal: this.#cancel?.signal,
    });
    this.id = node.id ?? 0;
    let failure: unknown;
    const onHead = (head: { ":status"?: number }, _flags: number, raw: string[]) =>
      this.#withFields(raw, (fields) => this.#onHead(head[":status"]!, fields));
    node.on("headers", onHead as never).on("response", onHead as never);
    node.on("trailers", (_fields: unknown, _flags: number, raw?: string[]) => {
      this.#withFields(raw!, (fields) => this.#trailers = fields);
    });
    node.on("data", (chunk: Uint8Array) => this.#onData(chunk));
    node.on("end", () => this.#onEnd());
    node.on("error", (error) => failure = error);
    node.on("close", () => this.#onClose(failure));
    if (!endStream) this.#startUpload(session);
  }

  /** Since when it has waited for nothing but its reader. */
  get stalledAt(): number {
    return this.#status && !this.#upload ? this.exchange.pausedAt : Infinity;
  }

  /** Whether the request can still go out on another stream. */
  get replayable(): boolean {
    const streamed = this.exchange.request.body instanceof ReadableStream;
    return !this.answered && !(streamed && this.#upload?.started !== false);
  }

  /** Whether all of the response is here, and only its receiver is waited for. */
  get received(): boolean {
    return this.#received;
  }

  peerEnded(): void {
    this.#peerEnded = true;
    if (this.#node.isPaused()) this.#node.resume();
  }

  abandon(_exchange: Exchange, reason: unknown): void {
    this.#held = [];
    if (this.#over) return;
    this.stop(reason);
    this.#owner.left(this);
  }

  throttle(): void {
    this.#deliver();
    if (this.#over) return;
    if (!this.exchange.paused) this.#node.resume();
    this.#host.changed();
  }

  /** Resets the stream if it is open, and hears no more of it. `keep` spares an unread body. */
  stop(reason: unknown, keep = false): void {
    this.#over = true;
    this.#stopUpload(() => reason instanceof Fault ? new Error(reason.why) : reason, keep);
    if (this.#received || this.#node.destroyed) return;
    this.#node.close(constants.NGHTTP2_CANCEL);
    this.#node.resume();
  }

  #startUpload({ writeBuffer }: Session): void {
    const node = this.#node;
    this.#upload = new Upload(this.exchange, {
      write: (chunk) =>
        new Promise((resolve) => node.write(chunk, () => resolve(writeBuffer.drained()))),
      end: (trailers) =>
        new Promise((resolve) => {
          if (!this.exchange.request.trailers) return void node.end(() => resolve());
          node.once("wantTrailers", () => {
            node.sendTrailers(Object.fromEntries(trailers));
            resolve();
          }).end();
        }),
      done: () => {
        this.#upload = undefined;
        this.#deliver();
      },
    }, this.#host.route.settings.continueTimeout);
  }

  #withFields(raw: string[], use: (fields: HeaderList) => void): void {
    if (this.#over) return;
    try {
      use(responseFields(raw, this.#host.route.settings.maxHeaderSize));
    } catch (fault) {
      this.exchange.fail(fault);
    }
  }

  #onHead(status: number, headers: HeaderList): void {
    const head = { status, statusText: "", headers };
    this.answered = true;
    if (status < 100) {
      throw new Fault("INVALID_RESPONSE", `got status ${status}, wanted 100 or more`);
    }
    if (status === 100 || (status >= 200 && status < 300)) this.#upload?.proceed();
    if (status < 200) return this.exchange.inform(head);
    this.#status = status;
    this.exchange.respond(head);
    this.#lull();
  }

  #onData(chunk: Uint8Array): void {
    if (this.#over || chunk.length === 0) return;
    const own = chunk.length === chunk.buffer.byteLength;
    this.#held.push(own ? new Uint8Array(chunk.buffer as ArrayBuffer) : new Uint8Array(chunk));
    this.#deliver();
    this.#lull();
  }

  /** With the end already here there is no wait, and a small body needs no stream. */
  #lull(): void {
    if (this.#peerEnded) return;
    this.exchange.lull();
    if (this.exchange.paused) this.#node.pause();
  }

  #onEnd(): void {
    // A stream that was reset has dropped what it held, and a malformed one is reset.
    const node = this.#node;
    if (this.#over || !this.#status || !this.#peerEnded || node.rstCode) {
      if (!this.#over && node.closed) this.#onClose(undefined);
      return;
    }
    this.#received = true;
    // A success may come before the upload has ended, and the server then wants the rest.
    if (this.#status >= 300 || node.closed) this.#stopUpload(answeredEarly);
    this.exchange.arrived();
    this.#deliver();
  }

  #onClose(failure: unknown): void {
    if (this.#over) return;
    if (!this.#received) return this.#owner.reset(this, this.#node.rstCode ?? 0, failure);
    this.#stopUpload(answeredEarly);
    this.#deliver();
  }

  #stopUpload(reason: () => unknown, keep = false): void {
    if (!this.#upload) return;
    this.#upload.stop(reason(), keep);
    this.#upload = undefined;
    this.#cancel!.abort();
  }

  #deliver(): void {
    const { exchange } = this;
    while (this.#held.length > 0 && !exchange.paused) exchange.data(this.#held.shift()!);
    if (!this.#received || this.#held.length > 0 || exchange.paused) return;
    if (!this.#upload) {
      exchange.release();
      this.#leave();
    }
    exchange.end(this.#trailers);
  }

  #leave(): void {
    if (this.#over) return;
    this.#over = true;
    this.#owner.left(this);
  }
}

function answeredEarly(): Error {
  return new Error("The peer answered before the request body had ended");
}
