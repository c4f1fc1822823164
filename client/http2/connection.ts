/** Exchanges over one HTTP/2 connection. This folder is loaded when the first is needed. */
import { constants } from "node:http2";
import { invalidRequest, messageOf } from "../../pipeline/messages/client_error.ts";
import type { Connection, ConnectionHost } from "../connection.ts";
import { Fault } from "../errors.ts";
import type { Exchange } from "../exchange/exchange.ts";
import { Session } from "./session.ts";
import { Stream, type StreamOwner } from "./stream.ts";

// For a server that sets no limit of its own.
const MAX_STREAMS = 1000;
// RFC 9113 §5.1.1: a stream's id has 31 bits.
const LAST_ID = 2 ** 31 - 1;
// RFC 9113 §7.
const CODES = ("NO_ERROR PROTOCOL_ERROR INTERNAL_ERROR FLOW_CONTROL_ERROR SETTINGS_TIMEOUT " +
  "STREAM_CLOSED FRAME_SIZE_ERROR REFUSED_STREAM CANCEL COMPRESSION_ERROR CONNECT_ERROR " +
  "ENHANCE_YOUR_CALM INADEQUATE_SECURITY HTTP_1_1_REQUIRED").split(" ");

/** Resolves once the server has sent its settings. Like `dial`, it rejects with a Fault. */
export function openHttp2(
  socket: Deno.Conn,
  host: ConnectionHost,
  signal: AbortSignal,
): Promise<Connection> {
  const session = new Session(socket, host.route);
  const connection = new Http2Connection(session, host);
  const { onLoss } = session;
  return new Promise((resolve, reject) => {
    const fail = (error?: unknown) => {
      signal.removeEventListener("abort", fail);
      session.close();
      const cause = error instanceof Fault ? error.cause : error;
      reject(new Fault("CONNECT_FAILED", "it does not speak HTTP/2 (protocol)", cause));
    };
    if (signal.aborted) return fail();
    signal.addEventListener("abort", fail);
    session.onLoss = fail;
    session.node.once("remoteSettings", () => {
      signal.removeEventListener("abort", fail);
      session.onLoss = onLoss;
      resolve(connection);
    });
  });
}

class Http2Connection implements Connection, StreamOwner {
  readonly multiplexed = true;
  readonly uploading = false;
  readonly blocked: Exchange[] = [];
  readonly keepAlive: number;

  readonly #session: Session;
  readonly #host: ConnectionHost;
  readonly #streams = new Map<number, Stream>();
  #limit = 1;
  #reused = false;
  /** Set once it takes no more streams: the id of the last that the peer may have acted on. */
  #lastId: number | undefined;
  /** The error that the peer's GOAWAY gave. */
  #complaint: Fault | undefined;
  #closed = false;

  constructor(session: Session, host: ConnectionHost) {
    this.#session = session;
    this.#host = host;
    this.keepAlive = host.route.settings.keepAliveTimeout;
    session.onEnd = (id) => this.#streams.get(id)?.peerEnded();
    session.onLoss = (error) => this.#lose(error);
    session.node.on("remoteSettings", ({ maxConcurrentStreams = Infinity }) => {
      // With a limit of none, a request waits inside the session for its headersTimeout.
      this.#limit = Math.max(1, Math.min(maxConcurrentStreams, MAX_STREAMS));
      this.#later();
    });
    session.node.on("goaway", (code, lastId) => {
      this.#lastId = lastId;
      if (code !== 0) {
        this.#complaint = new Fault("SOCKET_LOST", `it went away with ${nameOf(code)}`);
      }
      this.#later();
    });
  }

  get exchanges(): Exchange[] {
    return [...this.#streams.values()].map(({ exchange }) => exchange);
  }

  get running(): number {
    return this.#streams.size;
  }

  get hasRoom(): boolean {
    const { closed, destroyed } = this.#session.node;
    return this.#lastId === undefined && this.running < this.#limit && !closed && !destroyed;
  }

  get stalledAt(): number {
    let latest = this.running > 0 ? -Infinity : Infinity;
    for (const { stalledAt } of this.#streams.values()) {
      if ((latest = Math.max(latest, stalledAt)) === Infinity) break;
    }
    return latest;
  }

  accepts(exchange: Exchange): boolean {
    return this.hasRoom && !exchange.request.tunnel;
  }

  start(exchange: Exchange): void {
    let stream: Stream;
    try {
      stream = new Stream(exchange, this.#session, this.#host, this);
    } catch (cause) {
      const error = invalidRequest(messageOf(cause), exchange.origin, cause);
      return queueMicrotask(() => exchange.fail(error));
    }
    this.#streams.set(stream.id, stream);
    if (stream.id === LAST_ID) this.#lastId = LAST_ID;
    exchange.holder = stream;
    exchange.sent = true;
    exchange.await("headersTimeout", this.#host.deadlineTimer);
  }

  keepProcess(on: boolean): void {
    if (on) this.#session.socket.ref();
    else this.#session.socket.unref();
  }

  close(reason?: unknown): void {
    this.#shut(reason, () => false);
  }

  left(stream: Stream): void {
    this.#streams.delete(stream.id);
    this.#reused ||= stream.answered;
    this.#changed();
  }

  reset(stream: Stream, code: number, error: unknown): void {
    // The whole session has gone, and `#lose` is about to be told.
    if (this.#session.node.destroyed) return;
    const { exchange } = stream;
    const fault = new Fault("STREAM_RESET", `the stream was reset with ${nameOf(code)}`, error);
    if (!this.#refused(stream, code)) return exchange.fail(fault);
    stream.stop(fault, true);
    this.#streams.delete(stream.id);
    exchange.holder = undefined;
    this.#host.requeue([exchange]);
    this.#changed();
  }

  /**
   * RFC 9113 §8.7: whether the peer vouches that it did not act on a request, which can be sent again
   * whatever its method. A peer that serves nobody gets a second try, and no third.
   */
  #refused(stream: Stream, code?: number): boolean {
    const beyond = stream.id > (this.#lastId ?? Infinity);
    if (!stream.replayable || !(beyond || code === constants.NGHTTP2_REFUSED_STREAM)) return false;
    stream.exchange.sent = false;
    const tookOthers = stream.id > 1 && (this.#lastId ?? 0) > 0;
    return tookOthers || stream.exchange.takeSecondTry();
  }

  /** Not from inside the session's own parser. */
  #later(): void {
    setImmediate(() => this.#changed());
  }

  #changed(): void {
    if (this.#closed) return;
    if (this.#lastId !== undefined && this.running === 0) this.close(this.#complaint);
    else this.#host.changed();
  }

  #lose(error: unknown): void {
    for (const stream of this.#streams.values()) {
      if (!stream.received || stream.exchange.settled) continue;
      // It has all that it needs, and ends when its receiver resumes.
      stream.stop(error);
      this.#streams.delete(stream.id);
    }
    const orderly = error === undefined || error instanceof Deno.errors.UnexpectedEof;
    if (orderly && this.running === 0) return this.close(this.#complaint);
    const why = orderly ? "it closed the connection" : messageOf(error);
    const fault = error instanceof Fault ? error : this.#complaint ??
      new Fault("SOCKET_LOST", `${why}, before the response was complete`, error);
    this.#shut(fault, (stream) => {
      if (this.#refused(stream)) return true;
      const { exchange, answered } = stream;
      return this.#reused && !answered && exchange.request.repeatable && exchange.takeSecondTry();
    });
  }

  #shut(reason: unknown, resend: (stream: Stream) => boolean): void {
    if (this.#closed) return;
    this.#closed = true;
    const streams = [...this.#streams.values()];
    const again = new Set(streams.filter((stream) => !stream.exchange.settled && resend(stream)));
    this.#streams.clear();
    for (const stream of streams) {
      stream.exchange.holder = undefined;
      stream.stop(reason, again.has(stream));
    }
    this.#session.close();
    this.#host.requeue([...again].map(({ exchange }) => exchange));
    this.#host.closed(this, reason);
    for (const stream of streams) if (!again.has(stream)) stream.exchange.fail(reason);
  }
}

function nameOf(code: number): string {
  return CODES[code] ?? `error code ${code}`;
}
