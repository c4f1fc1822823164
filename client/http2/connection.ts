/**
 * Exchanges over one HTTP/2 connection. This folder is loaded when the first is needed.
 *
 * "greeting" → "open" at the peer's settings → "draining" at its GOAWAY, or when the stream ids run
 * out → "closed". Only an open connection starts streams, and a draining one closes after its last.
 */
import { messageOf } from "../../pipeline/messages/client_error.ts";
import type { Connection, ConnectionHost } from "../connection.ts";
import { Fault } from "../errors.ts";
import type { Exchange } from "../exchange/exchange.ts";
import { ConnectionError, type ErrorCode, MAX_31_BITS, PING, SETTINGS } from "./frames.ts";
import { Liveness, type LivenessOwner, type ProbeType } from "./liveness.ts";
import { Session, type SessionListener } from "./session.ts";
import { Stream, type StreamOwner } from "./stream.ts";

// For a server that sets no limit of its own.
const MAX_STREAMS = 1000;

/**
 * Resolves once the server has sent its settings; with nothing, if it asks for HTTP/1.1 at once and
 * may have it. Like `dial`, it rejects with a Fault.
 */
export async function openHttp2(
  socket: Deno.Conn,
  host: ConnectionHost,
  signal: AbortSignal,
): Promise<Connection | undefined> {
  const connection = new Http2Connection(socket, host);
  const abort = () => connection.close();
  signal.addEventListener("abort", abort);
  if (signal.aborted) abort();
  try {
    await connection.greeted.promise;
    return connection.wantsHttp1() ? undefined : connection;
  } finally {
    signal.removeEventListener("abort", abort);
  }
}

class Http2Connection implements Connection, SessionListener, StreamOwner, LivenessOwner {
  readonly multiplexed = true;
  readonly uploading = false;
  readonly blocked: Exchange[] = [];
  readonly keepAlive: number;
  readonly session: Session;
  readonly host: ConnectionHost;
  readonly greeted = Promise.withResolvers<void>();

  readonly #socket: Deno.Conn;
  readonly #liveness: Liveness;
  readonly #streams = new Map<number, Stream>();
  /** The streams that the present read has brought something. */
  readonly #answering = new Set<Stream>();
  #state: "greeting" | "open" | "draining" | "closed" = "greeting";
  #reused = false;
  /** What the peer's GOAWAY said: the last stream that it may have acted on, and why it left. */
  #goAway: { lastId: number; code: string } | undefined;
  /** Set by a GOAWAY with an error. It explains a later loss better than the socket can. */
  #peerFault: Fault | undefined;

  constructor(socket: Deno.Conn, host: ConnectionHost) {
    const { keepAliveTimeout, maxHeaderSize, pingTimeout } = host.route.settings;
    this.#socket = socket;
    this.host = host;
    this.keepAlive = keepAliveTimeout;
    this.#liveness = new Liveness(pingTimeout, this);
    this.session = new Session(socket, maxHeaderSize, this);
  }

  get exchanges(): Exchange[] {
    return [...this.#streams.values()].map(({ exchange }) => exchange);
  }

  get running(): number {
    return this.#streams.size;
  }

  get hasRoom(): boolean {
    // With a limit of none, one stream waits unopened, for at most its headersTimeout.
    const limit = Math.max(1, Math.min(this.session.maxStreams, MAX_STREAMS));
    return this.#state === "open" && this.running < limit && !this.#liveness.doubtful;
  }

  get stalledAt(): number {
    let latest = this.running > 0 ? -Infinity : Infinity;
    for (const { stalledAt } of this.#streams.values()) {
      if ((latest = Math.max(latest, stalledAt)) === Infinity) break;
    }
    return latest;
  }

  accepts(exchange: Exchange): boolean {
    return this.hasRoom && !exchange.request.tunnel && !exchange.needsHttp1;
  }

  start(exchange: Exchange): void {
    const { session } = this;
    const stream = new Stream(exchange, session.nextId, this);
    if ((session.nextId += 2) > MAX_31_BITS) this.#state = "draining";
    this.#streams.set(stream.id, stream);
    exchange.holder = stream;
    exchange.await("headersTimeout", this.host.deadlineTimer);
    this.#liveness.sent(exchange.limits.headersTimeout);
    if (session.maxStreams > 0) stream.open();
  }

  keepProcess(on: boolean): void {
    if (on) this.#socket.ref();
    else this.#socket.unref();
  }

  close(reason?: unknown): void {
    this.#shut(reason, () => false);
  }

  /** Whether the peer has asked for HTTP/1.1 with this code, and the options allow it. */
  wantsHttp1(code = this.#goAway?.code): boolean {
    return code === "HTTP_1_1_REQUIRED" && this.host.route.settings.protocol === "auto";
  }

  stream(id: number): Stream | undefined {
    return this.#streams.get(id);
  }

  onSettings(windowChange: number): void {
    if (this.#state === "greeting") this.#state = "open";
    this.greeted.resolve();
    for (const stream of this.#streams.values()) {
      stream.changeWindow(windowChange);
      if (this.session.maxStreams > 0) stream.open();
    }
    this.#changed();
  }

  onGoAway(lastId: number, code: string): void {
    this.#state = "draining";
    this.#goAway = { lastId, code };
    if (code !== "NO_ERROR") {
      this.#peerFault = new Fault("SOCKET_LOST", `it went away with ${code}`);
    }
    // RFC 9113 §6.8: whatever the code, the streams that it took may still be answered.
    const http1 = this.wantsHttp1();
    for (const stream of this.#streams.values()) {
      if (stream.complete) continue;
      const moves = http1 && !stream.answered && stream.exchange.request.repeatable;
      if (moves || this.#skipped(stream)) stream.onReset(http1 ? code : "REFUSED_STREAM");
    }
    this.#changed();
  }

  onLull(): void {
    const { doubtful } = this.#liveness;
    this.#liveness.heard(this.#answering.size > 0);
    // It must close after an error (§5.4.1), so silence is not given long.
    if (this.#peerFault) this.#liveness.sent(this.host.route.settings.pingTimeout);
    this.#flush();
    if (doubtful) this.#changed();
  }

  onLoss(error?: unknown): void {
    if (error instanceof ConnectionError) {
      const why = `it broke the rules of HTTP/2: ${error.message}`;
      return this.#lose(new Fault("INVALID_RESPONSE", why, error), error.code);
    }
    const orderly = error === undefined || error instanceof Deno.errors.UnexpectedEof;
    this.#spareComplete(error);
    if (this.#peerFault) return this.#lose(this.#peerFault);
    if (orderly && this.running === 0) return this.close();
    const why = orderly ? "it closed the connection" : messageOf(error);
    this.#lose(new Fault("SOCKET_LOST", `${why}, before the response was complete`, error));
  }

  answering(stream: Stream): void {
    this.#answering.add(stream);
  }

  left(stream: Stream): void {
    if (!this.#streams.delete(stream.id)) return;
    if (stream.answered) this.#reused = true;
    else this.#liveness.gaveUp();
    this.#changed();
  }

  reset(stream: Stream, code: string): void {
    const { exchange } = stream;
    if (exchange.settled) return;
    const fault = (this.#skipped(stream) && this.#peerFault) ||
      new Fault("STREAM_RESET", `the stream was reset with ${code}`);
    if (!this.#refused(stream, code)) return exchange.fail(fault);
    stream.stop(fault, true);
    this.#streams.delete(stream.id);
    exchange.holder = undefined;
    this.host.requeue([exchange]);
    this.#changed();
  }

  probe(type: ProbeType): Promise<void> {
    if (type === "PING") this.session.send(PING, 0, 0, "bulkhead");
    else this.session.send(SETTINGS, 0, 0, "");
    return this.session.writeBuffer.drained();
  }

  doubted(): void {
    this.#changed();
  }

  died(): void {
    const { pingTimeout } = this.host.route.settings;
    const why = `it answered no PING for ${pingTimeout} ms (pingTimeout)`;
    this.#lose(this.#peerFault ?? new Fault("SOCKET_LOST", why));
  }

  #flush(): void {
    for (const stream of this.#answering) stream.flush();
    this.#answering.clear();
  }

  /** Whether a stream was never opened, or the peer's GOAWAY says that it did not act on it. */
  #skipped({ id, exchange }: Stream): boolean {
    return !exchange.sent || id > (this.#goAway?.lastId ?? Infinity);
  }

  /**
   * RFC 9113 §8.7: whether the peer vouches that it did not act on a request, which can be sent again
   * whatever its method. A peer that serves nobody gets a second try, and no third.
   */
  #refused(stream: Stream, code?: string): boolean {
    const { exchange } = stream;
    const http1 = this.wantsHttp1(code);
    const untouched = this.#skipped(stream) || code === "REFUSED_STREAM" ||
      (http1 && code !== undefined);
    if (!stream.replayable || (http1 && exchange.streamedBody)) return false;
    if (untouched) exchange.sent = false;
    if (http1 && (untouched || exchange.request.repeatable)) return exchange.needsHttp1 = true;
    const tookOthers = stream.id > 1 && (this.#goAway?.lastId ?? 0) > 0;
    return untouched && (tookOthers || exchange.takeSecondTry());
  }

  #changed(): void {
    if (this.#state === "closed") return;
    const spent = this.#state === "draining" || this.#liveness.doubtful;
    if (spent && this.running === 0) this.close(this.#peerFault);
    else this.host.changed();
  }

  /** Lets go of the streams that have all they need. Each ends when its receiver resumes. */
  #spareComplete(reason: unknown): void {
    for (const stream of this.#streams.values()) {
      if (!stream.complete || stream.exchange.settled) continue;
      stream.stop(reason);
      this.#streams.delete(stream.id);
    }
  }

  #lose(fault: Fault, code?: ErrorCode): void {
    this.#flush();
    this.#spareComplete(fault);
    this.#shut(fault, (stream) => {
      if (this.#refused(stream)) return true;
      const { exchange, answered } = stream;
      return this.#reused && !answered && exchange.request.repeatable && exchange.takeSecondTry();
    }, code);
  }

  #shut(reason: unknown, resend: (stream: Stream) => boolean, code: ErrorCode = "NO_ERROR"): void {
    if (this.#state === "closed") return;
    if (this.#state === "greeting") {
      const cause = reason instanceof Fault ? reason.cause : reason;
      this.greeted.reject(
        new Fault("CONNECT_FAILED", "it does not speak HTTP/2 (protocol)", cause),
      );
    }
    this.#state = "closed";
    this.#liveness.stop();
    const streams = [...this.#streams.values()];
    const again = new Set(streams.filter((stream) => !stream.exchange.settled && resend(stream)));
    this.#streams.clear();
    for (const stream of streams) {
      stream.exchange.holder = undefined;
      stream.stop(reason, again.has(stream));
    }
    this.session.close(code);
    this.host.requeue([...again].map(({ exchange }) => exchange));
    this.host.closed(this, reason);
    for (const stream of streams) if (!again.has(stream)) stream.exchange.fail(reason);
  }
}
