/** A `node:http2` session over a socket of ours, so that dialling is the same for both protocols. */
import { Buffer } from "node:buffer";
import { type ClientHttp2Session, type ClientSessionOptions, connect } from "node:http2";
import { Duplex } from "node:stream";
import { Fault } from "../errors.ts";
import type { OriginRoute } from "../net/origin_route.ts";
import { closeQuietly } from "../net/socket.ts";
import { WriteBuffer } from "../net/write_buffer.ts";
import { Yielder } from "../net/yielder.ts";
import { EndWatcher } from "./end_watcher.ts";

// What one unread body can hold in memory, and a download can have in flight.
const STREAM_WINDOW = 2 * 1024 * 1024;
// Streams have the limit, so that one that is paused holds up no other.
const CONNECTION_WINDOW = 2 ** 31 - 1;
const READ_SIZE = 128 * 1024;
// A peer that asks for acknowledgements and does not read them is not read from either.
const MAX_UNWRITTEN = 16 * 1024 * 1024;

export class Session {
  readonly node: ClientHttp2Session;
  readonly socket: Deno.Conn;
  readonly writeBuffer: WriteBuffer;
  /** Called with a stream's id when the peer has ended it, before its last events. */
  onEnd: (id: number) => void = () => {};
  /** Called once, unless `close` came first. There is no error if the peer closed in good order. */
  onLoss: (error?: unknown) => void = () => {};

  readonly #wire: Duplex;
  #closed = false;

  constructor(socket: Deno.Conn, route: OriginRoute) {
    const writeBuffer = this.writeBuffer = new WriteBuffer(socket);
    this.socket = socket;
    this.#wire = new Duplex({
      read() {},
      write(chunk, _encoding, done) {
        writeBuffer.bytes(chunk);
        writeBuffer.flushSoon();
        done();
      },
    }).on("error", () => {});
    this.node = connect(route.origin, {
      createConnection: () => this.#wire,
      settings: { enablePush: false, initialWindowSize: STREAM_WINDOW, ...headLimit(route) },
      // Our own limits stand in for these.
      maxHeaderListPairs: 2 ** 20,
      maxSessionMemory: 2 ** 12,
      maxSendHeaderBlockLength: 2 ** 24,
      strictFieldWhitespaceValidation: false,
      strictSingleValueFields: false,
    } as ClientSessionOptions);
    this.node.setLocalWindowSize(CONNECTION_WINDOW);
    // A session ends itself after the peer's GOAWAY, or else over a frame that it cannot accept.
    let wentAway = false;
    const ended = (cause?: unknown) =>
      this.#lose(
        wentAway ? cause : new Fault("INVALID_RESPONSE", "it broke the rules of HTTP/2", cause),
      );
    this.node.on("goaway", () => wentAway = true).on("error", ended).on("close", ended);
    this.#read().then(this.#lose, this.#lose);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.node.destroy();
    // GOAWAY goes out if the socket takes it at once (RFC 9113 §6.8).
    this.writeBuffer.flush();
    closeQuietly(this.socket);
    this.#wire.destroy();
  }

  async #read(): Promise<void> {
    const watcher = new EndWatcher((id) => this.onEnd(id));
    const yielder = new Yielder();
    const buffer = Buffer.allocUnsafeSlow(READ_SIZE);
    for (let count; (count = await this.socket.read(buffer)) !== null && !this.#closed;) {
      const bytes = buffer.subarray(0, count);
      watcher.feed(bytes);
      // Not `push`, which may keep the buffer: the session has copied from it when this returns.
      this.#wire.emit("data", bytes);
      if (this.writeBuffer.size > MAX_UNWRITTEN) await this.writeBuffer.drained();
      if (yielder.due(count)) await yielder.next();
    }
  }

  /** Waits for the events that `node:http2` has queued for the bytes that came before. */
  readonly #lose = (error?: unknown): void => {
    if (!this.#closed) setImmediate(() => this.#closed || this.onLoss(error));
  };
}

/** Above ours, since a head past this one is refused with no word of why. */
function headLimit({ settings }: OriginRoute): { maxHeaderListSize: number } {
  return { maxHeaderListSize: Math.min(settings.maxHeaderSize * 16, 2 ** 24 - 1) };
}
