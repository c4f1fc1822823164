import type { HeaderList } from "../../pipeline/deno/peek.ts";
import { invalidRequest } from "../../pipeline/messages/client_error.ts";
import { show } from "../../pipeline/util/options.ts";
import { isBytes } from "../../pipeline/util/realm.ts";
import { Yielder } from "../net/yielder.ts";
import type { Exchange } from "./exchange.ts";
import { StreamedBody } from "./streamed_body.ts";

/** Where a body goes. Each promise resolves once the peer has room for more, and never rejects. */
export interface UploadSink {
  /** Whether the peer could still say that it did not act on the request. */
  mayRefuse?(): boolean;
  write(chunk: Uint8Array): Promise<void>;
  end(trailers: HeaderList): Promise<void>;
  /** The whole body has gone. */
  done(): void;
}

// Each piece that goes out counts as progress, and bounds what a connection copies at a time.
const PIECE = 256 * 1024;
// RFC 9110 §6.5.1: a trailer cannot frame or route the message.
const NOT_TRAILERS =
  /^(content-length|transfer-encoding|host|(proxy-)?connection|keep-alive|te|trailer|upgrade|http2-settings)$/;

/** Sends one request body, no faster than the peer takes it. A failure fails the exchange. */
export class Upload {
  readonly #exchange: Exchange;
  readonly #sink: UploadSink;
  readonly #yielder = new Yielder();
  /** Each try reads a Blob anew. */
  #blob: StreamedBody | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #started = false;
  #stopped = false;

  constructor(exchange: Exchange, sink: UploadSink, continueTimeout: number) {
    this.#exchange = exchange;
    this.#sink = sink;
    exchange.streamedBody?.rewind();
    // RFC 9110 §10.1.1: a server that does not know Expect never answers it.
    if (!exchange.request.expectsContinue) queueMicrotask(this.proceed);
    else if (continueTimeout !== Infinity) this.#timer = setTimeout(this.proceed, continueTimeout);
  }

  /** Starts sending, if that is still to do. */
  readonly proceed = (): void => {
    if (this.#started || this.#stopped) return;
    this.#started = true;
    clearTimeout(this.#timer);
    this.#pump().catch((error) => this.#stopped || this.#exchange.fail(error));
  };

  /** Sends no more. A stream is cancelled, unless it is to be kept for another try. */
  stop(reason?: unknown, keep = false): void {
    if (this.#stopped) return;
    this.#stopped = true;
    clearTimeout(this.#timer);
    const { request: { body }, streamedBody } = this.#exchange;
    this.#blob?.cancel(reason);
    if (!keep && streamedBody) streamedBody.cancel(reason);
    else if (!keep && body instanceof ReadableStream) body.cancel(reason).catch(() => {});
    this.#exchange.sourcing(false);
  }

  async #pump(): Promise<void> {
    const { body, trailers } = this.#exchange.request;
    if (isBytes(body)) await this.#write(body);
    else if (body) await this.#copy(this.#open(body));
    if (this.#stopped) return;
    const fields = trailers ? [...new Headers(await this.#fromCaller(trailers()))] : [];
    const refused = fields.find(([name]) => NOT_TRAILERS.test(name));
    if (refused) throw this.#invalid(`${refused[0]} cannot be a trailer`);
    if (!this.#stopped) await this.#sink.end(fields);
    if (this.#stopped) return;
    this.#stopped = true;
    this.#exchange.progress();
    this.#sink.done();
  }

  #open(body: Blob | ReadableStream<Uint8Array>): StreamedBody {
    if (body instanceof Blob) return this.#blob = new StreamedBody(body.stream(), false);
    return this.#exchange.streamedBody ??= new StreamedBody(body, !!this.#sink.mayRefuse?.());
  }

  async #copy(reader: StreamedBody): Promise<void> {
    const { length } = this.#exchange.request;
    // The last byte waits for the end of the stream, so that too long a body never looks whole.
    let last: Uint8Array | undefined;
    let size = 0;
    while (!this.#stopped) {
      const { done, value } = await this.#fromCaller(reader.read());
      if (done) break;
      if (!isBytes(value)) {
        throw this.#invalid(`got body chunk ${show(value)}, wanted a Uint8Array`);
      }
      size += value.length;
      if (size > (length ?? Infinity)) {
        throw this.#invalid(`its body is longer than its Content-Length of ${length}`);
      }
      if (size !== length || value.length === 0) await this.#write(value);
      else {
        last = value.slice(-1);
        await this.#write(value.subarray(0, -1));
      }
    }
    if (size < (length ?? 0)) {
      throw this.#invalid(`its body has ${size} bytes, but its Content-Length is ${length}`);
    }
    if (last) await this.#write(last);
  }

  async #write(bytes: Uint8Array): Promise<void> {
    for (let at = 0; at < bytes.length && !this.#stopped; at += PIECE) {
      const piece = bytes.subarray(at, at + PIECE);
      await this.#sink.write(piece);
      if (!this.#stopped) this.#exchange.progress();
      if (this.#yielder.due(piece.length)) await this.#yielder.next();
    }
  }

  async #fromCaller<T>(value: T | Promise<T>): Promise<T> {
    this.#exchange.sourcing(true);
    const result = await value;
    if (!this.#stopped) this.#exchange.sourcing(false);
    return result;
  }

  #invalid(why: string): Error {
    return Object.assign(invalidRequest(why, this.#exchange.origin), { sent: true });
  }
}
