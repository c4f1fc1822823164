/** The callbacks that turn an exchange into a Response or a Tunnel. */
import type { Bytes } from "../../pipeline/deno/response.ts";
import type { HeaderList } from "../../pipeline/deno/peek.ts";
import { closeByteStream, receivedResponse } from "../../pipeline/deno/response.ts";
import type { CallInit } from "../../pipeline/fetch.ts";
import type { Reword } from "../../pipeline/messages/standard_error.ts";
import { setTrailers } from "../../pipeline/messages/trailers.ts";
import { concat } from "../bytes.ts";
import { SocketError, UpgradeError } from "../errors.ts";
import type { ResponseHead, Tunnel } from "../types.ts";
import type { Exchange, Receiver } from "./exchange.ts";

// A body up to this size frees its connection whether or not anyone reads it.
const READ_AHEAD = 64 * 1024;
// Unread chunks are joined up to this size, since each costs some hundred bytes however small.
const SMALL_CHUNK = 1024;

/**
 * Resolves with a Response. A body that came together with its head stays plain bytes, which saves
 * a stream; any other is a byte stream that pauses the exchange when it is full.
 */
export class ResponseReceiver implements Receiver {
  /** Gets the socket after a 101, if the request asks for a tunnel. */
  takeTunnel: ((socket: Deno.Conn) => void) | undefined;
  /** For the error of a body that `fetch` has handed on. */
  reword: Reword | undefined;

  readonly #resolve: (response: Response) => void;
  readonly #reject: (error: unknown) => void;
  readonly #onInformational: CallInit["onInformational"];
  #exchange!: Exchange;
  /** Set from its arrival until the Response is made. */
  #head: ResponseHead | undefined;
  #early: Bytes[] = [];
  /** Small chunks, joined, that wait for more while the stream's queue has others. */
  #tail: Bytes | undefined;
  #bodiless = false;
  #readAhead = READ_AHEAD;
  #controller: ReadableByteStreamController | undefined;
  #trailers: HeaderList | undefined;
  /** Fails the body once the bytes that came before it have been read. */
  #loss: unknown;

  constructor(
    resolve: (response: Response) => void,
    reject: (error: unknown) => void,
    init: CallInit,
  ) {
    this.#resolve = resolve;
    this.#reject = reject;
    this.#onInformational = init.onInformational;
  }

  onInformational({ status, headers }: ResponseHead): void {
    this.#onInformational?.(status, new Headers(headers));
  }

  onResponse(head: ResponseHead, exchange: Exchange): void {
    const { status } = this.#head = head;
    this.#exchange = exchange;
    // Fetch §4.1: these have no body, even if the server sends one.
    this.#bodiless = status === 204 || status === 205 || status === 304 ||
      exchange.request.method === "HEAD";
  }

  onData(chunk: Bytes): void {
    if (this.#controller) this.#enqueue(chunk);
    else if (!this.#bodiless) this.#early.push(chunk);
  }

  onLull(): void {
    if (!this.#head) return;
    if (this.#bodiless) {
      this.#give(null);
      return this.#exchange.abort();
    }
    const body = new ReadableStream({
      type: "bytes",
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: (reason) => {
        this.#tail = undefined;
        this.#exchange.abort(reason);
      },
    }, { highWaterMark: READ_AHEAD });
    setTrailers(this.#give(body), () => this.#trailers);
    if (this.#early.length > 0) this.#enqueue(join(this.#early.splice(0)));
  }

  onArrival(): void {
    this.#readAhead = Infinity;
    this.#exchange.resume();
  }

  onEnd(trailers: HeaderList): void {
    this.#trailers = trailers;
    this.#flushTail();
    if (this.#controller) return closeByteStream(this.#controller);
    const response = this.#give(this.#bodiless ? null : join(this.#early));
    if (trailers.length > 0) setTrailers(response, () => trailers);
  }

  onTunnel(head: ResponseHead, socket: Deno.Conn, exchange: Exchange): void {
    this.takeTunnel!(socket);
    this.#resolve(receivedResponse(head, null, urlOf(exchange)));
  }

  onError(error: unknown): void {
    // Once a head has come it is the body that fails, however the bytes were split.
    this.onLull();
    if (!this.#controller) return this.#reject(error);
    const shown = this.reword ? this.reword(error) : error;
    if (!(error instanceof SocketError)) return this.#controller.error(shown);
    this.#flushTail();
    this.#loss = shown;
    this.#reportLoss();
  }

  #pull(): void {
    if (this.#loss) return this.#reportLoss();
    if (this.#queued === 0) this.#flushTail();
    this.#exchange.resume();
  }

  get #queued(): number {
    return READ_AHEAD - this.#controller!.desiredSize!;
  }

  /** A stream that fails drops its queue, such as the last event of a feed. */
  #reportLoss(): void {
    if (this.#queued === 0) this.#controller!.error(this.#loss);
  }

  #enqueue(chunk: Bytes): void {
    if (chunk.length >= SMALL_CHUNK) this.#flushTail();
    this.#tail = this.#tail ? concat([this.#tail, chunk]) : chunk;
    if (this.#tail.length >= SMALL_CHUNK || this.#queued === 0) this.#flushTail();
    if (this.#queued > this.#readAhead) this.#exchange.pause();
  }

  #flushTail(): void {
    const tail = this.#tail;
    this.#tail = undefined;
    if (tail) this.#controller!.enqueue(tail);
  }

  #give(body: Bytes | ReadableStream<Uint8Array> | null): Response {
    const response = receivedResponse(this.#head!, body, urlOf(this.#exchange));
    this.#head = undefined;
    this.#resolve(response);
    return response;
  }
}

/** Resolves with the socket, or rejects if the peer answers in the ordinary way. */
export function tunnelReceiver(
  resolve: (tunnel: Tunnel) => void,
  reject: (error: unknown) => void,
  init: CallInit,
): Receiver {
  const responseOf = (head: ResponseHead, exchange: Exchange) =>
    receivedResponse(head, null, urlOf(exchange));
  return {
    onInformational: ({ status, headers }) => init.onInformational?.(status, new Headers(headers)),
    onTunnel: (head, socket, exchange) => resolve({ response: responseOf(head, exchange), socket }),
    onResponse(head, exchange: Exchange) {
      throw new UpgradeError(exchange.origin, responseOf(head, exchange));
    },
    onError: reject,
  };
}

function urlOf({ origin, request: { path } }: Exchange): string {
  return path[0] === "/" ? origin + path : origin;
}

function join(chunks: Bytes[]): Bytes {
  return chunks.length === 1 ? chunks[0]! : concat(chunks);
}
