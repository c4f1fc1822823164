/**
 * The frames of one HTTP/2 socket, and what they share: header compression, settings, stream ids
 * and the connection's two windows. It knows nothing of requests.
 *
 * `node:http2` is not used, because it ends the whole connection over one malformed response, ends
 * a stream that was cut short as if it were whole, and costs several times the CPU time.
 */
import { concat } from "../bytes.ts";
import { closeQuietly } from "../net/socket.ts";
import { WriteBuffer } from "../net/write_buffer.ts";
import { Yielder } from "../net/yielder.ts";
import type { Field } from "./field_table.ts";
import * as frames from "./frames.ts";
import { ConnectionError, type ErrorCode, type Frame, MAX_31_BITS, uint32 } from "./frames.ts";
import { HpackDecoder, HpackEncoder } from "./hpack.ts";

/** What one unread body can hold in memory, and a download can have in flight. */
export const STREAM_WINDOW = 2 * 1024 * 1024;
// RFC 9113 §6.9.2.
const FIRST_WINDOW = 65_535;
// A peer that asks for acknowledgements and does not read them is not read from either.
const MAX_UNWRITTEN = 16 * 1024 * 1024;
// A header block is held whole to be decoded, so both its frames and its bytes have a bound.
const MAX_FRAGMENTS = 1024;
// The longest Huffman code has 30 bits, so a block this many times `maxHeaderSize` must exceed it.
const MAX_EXPANSION = 4;

// §6.5.2.
const HEADER_TABLE_SIZE = 1;
const ENABLE_PUSH = 2;
const MAX_CONCURRENT_STREAMS = 3;
const INITIAL_WINDOW_SIZE = 4;
const MAX_FRAME_SIZE = 5;

/** What the peer says of one stream. */
export interface StreamListener {
  /** A head or trailers. They are undefined if they exceed `maxHeaderSize`. */
  onFields(fields: Field[] | undefined, end: boolean): void;
  /** The payload is valid until the session's `onLull` has returned. */
  onData(frame: Frame): void;
  onWindow(increment: number): void;
  onReset(code: string): void;
}

/** What the peer says of the connection. Any call may close the session. */
export interface SessionListener {
  /** Undefined for a stream that is over, whose frames are dropped. */
  stream(id: number): StreamListener | undefined;
  /** The settings have changed, and with them the send window of each stream by so much. */
  onSettings(windowChange: number): void;
  onGoAway(lastId: number, code: string): void;
  /** All the frames of one read have been told. */
  onLull(): void;
  /** There is no error if the peer closed in good order. */
  onLoss(error?: unknown): void;
}

export class Session {
  readonly writeBuffer: WriteBuffer;
  /** The id of the next stream. It never wraps: past 31 bits, the session opens no more. */
  nextId = 1;
  /** The peer's settings. */
  maxStreams = Infinity;
  initialWindow = FIRST_WINDOW;
  /** How many bytes of DATA the connection's window still allows. */
  sendWindow = FIRST_WINDOW;
  /** The senders that wait for `sendWindow`. Each is called once, in turn. */
  readonly blocked = new Set<() => void>();

  readonly #socket: Deno.Conn;
  readonly #listener: SessionListener;
  readonly #encoder = new HpackEncoder();
  readonly #decoder: HpackDecoder;
  readonly #maxBlockSize: number;
  #state: "greeting" | "open" | "closed" = "greeting";
  /** A header block whose last frame is yet to come. */
  #partial: { first: Frame; fragments: Uint8Array[]; size: number } | undefined;
  /** Bytes of DATA that have come, and have not been added back to the connection's window. */
  #uncredited = 0;

  constructor(socket: Deno.Conn, maxHeaderSize: number, listener: SessionListener) {
    this.#socket = socket;
    this.#listener = listener;
    this.#decoder = new HpackDecoder(maxHeaderSize);
    this.#maxBlockSize = maxHeaderSize * MAX_EXPANSION;
    this.writeBuffer = new WriteBuffer(socket);
    this.writeBuffer.text("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    const settings = setting(ENABLE_PUSH, 0) + setting(INITIAL_WINDOW_SIZE, STREAM_WINDOW);
    this.send(frames.SETTINGS, 0, 0, settings);
    // Only streams have a real limit, so that one that is paused holds up no other.
    this.send(frames.WINDOW_UPDATE, 0, 0, uint32(MAX_31_BITS - FIRST_WINDOW));
    const lose = (error?: unknown) => this.#state === "closed" || listener.onLoss(error);
    this.#read().then(lose, lose);
  }

  send(type: number, flags: number, id: number, payload: string | Uint8Array): void {
    const { writeBuffer } = this;
    writeBuffer.text(frames.frameHeader(type, flags, id, payload.length));
    if (typeof payload === "string") writeBuffer.text(payload);
    else writeBuffer.bytes(payload);
    writeBuffer.flushSoon();
  }

  sendFields(id: number, fields: readonly Field[], end: boolean): void {
    const block = this.#encoder.encode(fields);
    for (let at = 0; at < block.length; at += frames.MAX_PAYLOAD) {
      const fragment = block.slice(at, at + frames.MAX_PAYLOAD);
      const last = at + fragment.length === block.length ? frames.END_HEADERS : 0;
      if (at > 0) this.send(frames.CONTINUATION, last, id, fragment);
      else this.send(frames.HEADERS, last | (end ? frames.END_STREAM : 0), id, fragment);
    }
  }

  close(code: ErrorCode): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    // It goes out if the socket takes it at once (§6.8).
    this.send(frames.GOAWAY, 0, 0, uint32(0) + frames.errorCode(code));
    this.writeBuffer.flush();
    closeQuietly(this.#socket);
  }

  async #read(): Promise<void> {
    const parser = new frames.FrameParser();
    const yielder = new Yielder();
    while (this.#state !== "closed") {
      const count = await this.#socket.read(parser.space());
      if (count === null) return;
      parser.filled(count);
      this.#receiveAll(parser);
      if (this.writeBuffer.size > MAX_UNWRITTEN) await this.writeBuffer.drained();
      if (yielder.due(count)) await yielder.next();
    }
  }

  #receiveAll(parser: frames.FrameParser): void {
    for (let frame; this.#state !== "closed" && (frame = parser.next());) this.#receive(frame);
    if (this.#state !== "closed") this.#listener.onLull();
  }

  #receive(frame: Frame): void {
    const { type, flags, id, payload } = frame;
    this.#checkOrder(frame);
    switch (type) {
      case frames.DATA:
        this.#credit(frame.length);
        return this.#listener.stream(id)?.onData(frame);
      case frames.HEADERS:
      case frames.CONTINUATION:
        return this.#onFragment(frame);
      case frames.RST_STREAM:
        return this.#listener.stream(id)?.onReset(frames.readErrorCode(payload, 0));
      case frames.WINDOW_UPDATE:
        if (id === 0) return this.#onWindow(frames.readUint31(payload, 0));
        return this.#listener.stream(id)?.onWindow(frames.readUint31(payload, 0));
      case frames.SETTINGS:
        return flags & frames.ACK ? undefined : this.#onSettings(payload);
      case frames.PING:
        return flags & frames.ACK ? undefined : this.send(frames.PING, frames.ACK, 0, payload);
      case frames.GOAWAY:
        return this.#listener.onGoAway(
          frames.readUint31(payload, 0),
          frames.readErrorCode(payload, 4),
        );
      case frames.PUSH_PROMISE:
        throw violation("it pushed a response, though push is off");
    }
    // §5.5: any other frame is ignored.
  }

  #checkOrder({ type, flags, id }: Frame): void {
    if (this.#state === "greeting" && (type !== frames.SETTINGS || flags & frames.ACK)) {
      throw violation("it did not begin with its settings");
    }
    if (this.#partial?.first.id !== (type === frames.CONTINUATION ? id : undefined)) {
      throw violation("the frames of a header block are out of order");
    }
    const idle = id !== 0 && (id % 2 === 0 || id >= this.nextId);
    if (idle && type !== frames.PRIORITY && type <= frames.CONTINUATION) {
      throw violation(`it used stream ${id}, which was never opened`);
    }
  }

  /** Keeps the connection's window from running out, however much it carries in its life. */
  #credit(length: number): void {
    if ((this.#uncredited += length) < STREAM_WINDOW * 8) return;
    this.send(frames.WINDOW_UPDATE, 0, 0, uint32(this.#uncredited));
    this.#uncredited = 0;
  }

  #onFragment(frame: Frame): void {
    if (!(frame.flags & frames.END_HEADERS)) return this.#holdFragment(frame);
    const partial = this.#partial;
    const { id, flags } = partial?.first ?? frame;
    this.#partial = undefined;
    const fields = this.#decoder.decode(
      partial ? concat([...partial.fragments, frame.payload]) : frame.payload,
    );
    this.#listener.stream(id)?.onFields(fields, (flags & frames.END_STREAM) !== 0);
  }

  /** A block that is not decoded leaves the table unknown, so refusing it costs the connection. */
  #holdFragment(frame: Frame): void {
    const partial = this.#partial ??= { first: frame, fragments: [], size: 0 };
    if ((partial.size += frame.payload.length) > this.#maxBlockSize) {
      this.#listener.stream(frame.id)?.onFields(undefined, false);
      throw new ConnectionError("ENHANCE_YOUR_CALM", "a header block far exceeds maxHeaderSize");
    }
    if (partial.fragments.push(frame.payload.slice()) < MAX_FRAGMENTS) return;
    throw new ConnectionError("ENHANCE_YOUR_CALM", "a header block does not end");
  }

  #onWindow(increment: number): void {
    if (increment === 0) throw violation("it widened the window by nothing");
    if ((this.sendWindow += increment) > MAX_31_BITS) throw windowOverflow();
    for (const resume of this.blocked) {
      if (this.sendWindow === 0) break;
      this.blocked.delete(resume);
      resume();
    }
  }

  #onSettings(payload: Uint8Array): void {
    const before = this.initialWindow;
    for (let at = 0; at < payload.length; at += 6) {
      const name = payload[at]! << 8 | payload[at + 1]!;
      const value = frames.readUint32(payload, at + 2);
      if (name === HEADER_TABLE_SIZE) this.#encoder.limit(value);
      if (name === MAX_CONCURRENT_STREAMS) this.maxStreams = value;
      if (name === INITIAL_WINDOW_SIZE && (this.initialWindow = value) > MAX_31_BITS) {
        throw windowOverflow();
      }
      if (name === MAX_FRAME_SIZE && (value < frames.MAX_PAYLOAD || value >= 2 ** 24)) {
        throw violation(`it set the size of a frame to ${value}`);
      }
    }
    this.#state = "open";
    this.send(frames.SETTINGS, frames.ACK, 0, "");
    this.#listener.onSettings(this.initialWindow - before);
  }
}

function setting(name: number, value: number): string {
  return String.fromCharCode(0, name) + uint32(value);
}

function violation(why: string): ConnectionError {
  return new ConnectionError("PROTOCOL_ERROR", why);
}

function windowOverflow(): ConnectionError {
  return new ConnectionError("FLOW_CONTROL_ERROR", "it widened a window past 31 bits");
}
