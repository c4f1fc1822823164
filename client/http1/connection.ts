/**
 * Exchanges over one HTTP/1.1 socket. Responses come in the order of `exchanges`, so the state is
 * that of the first one's response.
 *
 * | State  | Means                                              | Next                  |
 * | ------ | -------------------------------------------------- | --------------------- |
 * | fresh  | No byte has ever come                              | head                  |
 * | head   | A head has begun, or only 1xx heads have come      | body                  |
 * | body   | The final head has been handed on                  | ended                 |
 * | ended  | The response is complete, and the upload is not    | reused                |
 * | reused | No byte has come since the last exchange was over  | head                  |
 * | closed | The socket is closed, or belongs to a tunnel       | none; any leads to it |
 *
 * - Only the read loop moves the state on, but for an upload's end, which leaves "ended". The host,
 *   a failed exchange and the read loop can each close it, and all do that through `#shut`.
 * - Only repeatable requests are pipelined, so whatever is behind the first can be sent again if the
 *   socket closes. So can a repeatable first one in "reused": the server may just have closed.
 * - The socket is read all the time, except while the first exchange is paused: that is how an
 *   answer during an upload, and a close between requests, are seen.
 * - Each step brings the connection and then its host up to date before it calls a receiver, which
 *   may call back in.
 */
import { invalid } from "../../pipeline/http1/head.ts";
import { ResponseParser } from "../../pipeline/http1/parser.ts";
import { messageOf } from "../../pipeline/messages/client_error.ts";
import { isBytes } from "../../pipeline/util/realm.ts";
import type { Connection, ConnectionHost } from "../connection.ts";
import { asFault, Fault } from "../errors.ts";
import type { Exchange, Holder } from "../exchange/exchange.ts";
import type { Outgoing } from "../exchange/outgoing.ts";
import { Upload } from "../exchange/upload.ts";
import { closeQuietly, withPrefix } from "../net/socket.ts";
import { WriteBuffer } from "../net/write_buffer.ts";
import { Yielder } from "../net/yielder.ts";
import { chunkHead, isChunked, lastChunk, requestHead } from "./writer.ts";

const SMALL_READ = 16 * 1024;
const LARGE_READ = 256 * 1024;
// A body up to this size goes out with its head.
const INLINE_BODY = 64 * 1024;
// Reading this much of an unwanted response, for this long, is cheaper than a new connection.
const DISCARD_BYTES = 64 * 1024;
const DISCARD_TIME = 100;

type State = "fresh" | "head" | "body" | "ended" | "reused" | "closed";

export class Http1Connection implements Connection, Holder {
  readonly multiplexed = false;
  readonly exchanges: Exchange[] = [];
  keepAlive: number;

  readonly #socket: Deno.Conn;
  readonly #host: ConnectionHost;
  readonly #parser: ResponseParser;
  readonly #writeBuffer: WriteBuffer;
  #state: State = "fresh";
  #upload: Upload | undefined;
  /** Set while a response that nobody wants is read, to save the connection. */
  #discard: { bytes: number; timer: ReturnType<typeof setTimeout> } | undefined;
  #resume: (() => void) | undefined;

  constructor(socket: Deno.Conn, host: ConnectionHost) {
    this.#socket = socket;
    this.#host = host;
    this.#parser = new ResponseParser(host.route.settings.maxHeaderSize);
    this.#writeBuffer = new WriteBuffer(socket);
    this.keepAlive = host.route.settings.keepAliveTimeout;
    this.#read().catch((error) => this.#lose(error));
  }

  get running(): number {
    return this.exchanges.length;
  }

  get uploading(): boolean {
    return this.#upload !== undefined;
  }

  get hasRoom(): boolean {
    const first = this.exchanges[0];
    if (!first) return true;
    return this.exchanges.length < this.#host.route.settings.pipelining && shares(first) &&
      !first.paused && !first.settled && (this.#state !== "body" || this.#parser.parsed.persistent);
  }

  get stalledAt(): number {
    return this.#state === "body" ? this.exchanges[0]?.pausedAt ?? Infinity : Infinity;
  }

  get blocked(): Exchange[] {
    return this.exchanges.slice(1).filter((exchange) => !exchange.settled);
  }

  accepts(exchange: Exchange): boolean {
    return this.exchanges.length === 0 || (this.hasRoom && shares(exchange));
  }

  start(exchange: Exchange): void {
    const { request } = exchange;
    const { route, deadlineTimer } = this.#host;
    exchange.holder = this;
    exchange.sent = true;
    exchange.await(
      this.exchanges.push(exchange) === 1 ? "headersTimeout" : undefined,
      deadlineTimer,
    );
    this.#writeBuffer.text(requestHead(request, route));
    if (!isInline(request)) this.#startUpload(exchange);
    else if (request.body) this.#writeBuffer.bytes(request.body as Uint8Array);
    if (route.settings.pipelining === 1) this.#writeBuffer.flush();
    else this.#writeBuffer.flushSoon();
  }

  keepProcess(on: boolean): void {
    if (on) this.#socket.ref();
    else this.#socket.unref();
  }

  close(reason?: unknown): void {
    this.#shut(reason, () => false);
  }

  abandon(exchange: Exchange, reason: unknown): void {
    // One further back keeps its place: its response will come, and is dealt with then.
    if (exchange !== this.exchanges[0]) return;
    if (this.#upload) return this.#shut(reason, () => true);
    this.#discardFirst();
    this.throttle();
  }

  throttle(): void {
    if (!this.exchanges[0]?.paused) this.#resume?.();
    if (!this.#closed) this.#host.changed();
  }

  get #closed(): boolean {
    return this.#state === "closed";
  }

  /** Whether nothing of the first exchange's response has come. */
  get #silent(): boolean {
    return this.#state === "fresh" || this.#state === "reused";
  }

  #startUpload(exchange: Exchange): void {
    const writeBuffer = this.#writeBuffer;
    const chunked = isChunked(exchange.request);
    const drained = async () => {
      await writeBuffer.drained();
      if (!writeBuffer.broken || this.#upload !== upload) return;
      upload.stop(new Error("The peer stopped reading the request body"));
    };
    const upload: Upload = this.#upload = new Upload(exchange, {
      write(chunk) {
        if (chunked) writeBuffer.text(chunkHead(chunk.length));
        writeBuffer.bytes(chunk);
        if (chunked) writeBuffer.text("\r\n");
        return drained();
      },
      end(trailers) {
        if (chunked) writeBuffer.text(lastChunk(trailers));
        return drained();
      },
      done: () => {
        this.#upload = undefined;
        writeBuffer.shrink();
        if (this.#state === "ended") this.#retireFirst();
        else this.#host.changed();
      },
    }, this.#host.route.settings.continueTimeout);
  }

  async #read(): Promise<void> {
    const yielder = new Yielder();
    let buffer = new Uint8Array(SMALL_READ);
    while (!this.#closed) {
      const count = await this.#socket.read(buffer);
      this.#parser.feed(buffer, count ?? 0);
      while (!this.#parse()) await new Promise<void>((resolve) => this.#resume = resolve);
      if (count === null) return this.#lose();
      if (this.#state === "body") this.exchanges[0]?.lull();
      // A fast download is read in large pieces, and a connection at rest keeps little.
      const size = count === buffer.length ? LARGE_READ : this.running ? buffer.length : SMALL_READ;
      if (size !== buffer.length) buffer = new Uint8Array(size);
      if (yielder.due(count)) await yielder.next();
    }
  }

  /** Parses all that has been read. False if a pause stopped it. */
  #parse(): boolean {
    const parser = this.#parser;
    while (!this.#closed) {
      const exchange = this.exchanges[0];
      if (!exchange || this.#state === "ended") {
        if (parser.buffered > 0) throw invalid("it sent bytes that no request had asked for");
        break;
      }
      if (this.#state === "body" && exchange.paused) return false;
      if (this.#silent && parser.buffered > 0) this.#state = "head";
      const event = parser.next(exchange.request.method);
      if (event === undefined) break;
      if (event === "head") this.#onHead(exchange);
      else if (event === "end") this.#onEnd(exchange);
      else if (!this.#discard) exchange.data(parser.data());
      else if ((this.#discard.bytes += parser.dataLength) > DISCARD_BYTES) this.#giveUp();
    }
    return true;
  }

  #onHead(exchange: Exchange): void {
    const { head, hint } = this.#parser.parsed;
    const { status } = head;
    const { tunnel, method } = exchange.request;
    if (tunnel && (method === "CONNECT" ? status >= 200 && status < 300 : status === 101)) {
      const socket = withPrefix(this.#socket, this.#parser.rest());
      this.exchanges.shift();
      exchange.release();
      this.#shut(undefined, () => false, false);
      return exchange.tunnel(head, socket);
    }
    if (status === 101) throw invalid("it switched protocols unasked");
    if (status === 100 || (status >= 200 && status < 300)) this.#upload?.proceed();
    if (status < 200) return exchange.inform(head);

    if (hint !== undefined) {
      // The margin is for the request's way to the server.
      const wanted = Math.max(hint - 1000, hint / 2);
      this.keepAlive = Math.min(wanted, this.#host.route.settings.maxKeepAlive);
    }
    this.#state = "body";
    exchange.respond(head);
    if (exchange.paused) this.#host.changed();
  }

  #onEnd(exchange: Exchange): void {
    const { trailers, parsed } = this.#parser;
    this.#state = "ended";
    // A success may come before the upload has ended, and the server then wants the rest.
    if (!this.#upload || parsed.head.status >= 300 || !parsed.persistent) this.#retireFirst();
    else exchange.progress();
    exchange.end(trailers);
  }

  /** The first exchange is over. The connection goes on only if it is beyond doubt. */
  #retireFirst(): void {
    const exchange = this.exchanges.shift()!;
    exchange.release();
    this.#stopDiscarding();
    this.#state = "reused";
    const next = this.exchanges[0];
    const surplus = next ? false : this.#parser.buffered > 0 || this.#writeBuffer.size > 0;
    if (!this.#parser.parsed.persistent || exchange.request.closes || this.#upload || surplus) {
      // RFC 9112 §9.6: a server that says "close" does not act on the requests behind.
      return this.#shut(undefined, () => true);
    }
    if (next?.settled) this.#discardFirst();
    else next?.await("headersTimeout", this.#host.deadlineTimer);
    if (!this.#closed) this.#host.changed();
  }

  /** Nobody wants the first response. Reads a little of it, if that can save something. */
  #discardFirst(): void {
    const { remaining, buffered } = this.#parser;
    const nearEnd = this.#state === "body" &&
      (remaining === Infinity ? buffered > 0 : remaining - buffered <= DISCARD_BYTES);
    if (!nearEnd && this.blocked.length === 0) return this.#giveUp();
    this.#discard ??= { bytes: -buffered, timer: setTimeout(() => this.#giveUp(), DISCARD_TIME) };
  }

  #stopDiscarding(): void {
    if (this.#discard) clearTimeout(this.#discard.timer);
    this.#discard = undefined;
  }

  #giveUp(): void {
    this.#shut(undefined, mayResend);
  }

  /** The socket has ended, failed, or said something that is not HTTP. */
  #lose(error?: unknown): void {
    if (this.#closed) return;
    const first = this.exchanges[0];
    // Many TLS servers close without close_notify, and browsers take that for the end.
    const orderly = error === undefined || error instanceof Deno.errors.UnexpectedEof;
    if (first && orderly && this.#parser.finish()) return this.#onEnd(first);
    if (!first && orderly) return this.close();
    const when = this.#silent ? "before it answered" : "before the response was complete";
    const fault = asFault(error) ?? new Fault(
      "SOCKET_LOST",
      orderly ? `it closed the connection ${when}` : `${messageOf(error)}, ${when}`,
      error,
    );
    // RFC 9112 §9.3.1: the server may have closed a kept-alive socket just as it was reused.
    const raced = this.#state === "reused";
    this.#shut(fault, (exchange) => (exchange !== first || raced) && mayResend(exchange));
  }

  #shut(reason: unknown, resend: (exchange: Exchange) => boolean, closeSocket = true): void {
    if (this.#closed) return;
    this.#state = "closed";
    if (closeSocket) closeQuietly(this.#socket);
    this.#stopDiscarding();
    this.#resume?.();
    const fault = reason ??
      new Fault("SOCKET_LOST", "the connection was closed for another request");
    this.#upload?.stop(reason instanceof Fault ? new Error(reason.why) : reason);
    this.#upload = undefined;
    const exchanges = this.exchanges.splice(0);
    for (const exchange of exchanges) exchange.holder = undefined;
    const again = new Set(exchanges.filter((exchange) => !exchange.settled && resend(exchange)));
    this.#host.requeue([...again]);
    this.#host.closed(this, reason);
    for (const exchange of exchanges) if (!again.has(exchange)) exchange.fail(fault);
  }
}

function isInline(request: Outgoing): boolean {
  const { body } = request;
  return !isChunked(request) && !request.expectsContinue &&
    (body === null || (isBytes(body) && body.length <= INLINE_BODY));
}

/** RFC 9112 §9.3.2: whether it may be pipelined. One on its second try goes alone. */
function shares({ request, resent }: Exchange): boolean {
  return request.repeatable && isInline(request) && !request.tunnel && !request.closes && !resent;
}

function mayResend(exchange: Exchange): boolean {
  return exchange.request.repeatable && exchange.takeSecondTry();
}
