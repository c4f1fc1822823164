/**
 * Frames and their bytes, without I/O. They are the same both ways and for both backends.
 *
 *     size u32 | kind u16 | flags u16 | id u32 | value u32 | text size u32 | UTF-8 text | bytes
 *
 * The text and the bytes are each padded to a multiple of eight, and `size` stops before the last
 * padding. V8 copies shared memory by words only where both sides are aligned, else byte by byte.
 */
import { Fifo } from "../../../pipeline/util/fifo.ts";
import { Scratch } from "./scratch.ts";

/** What a frame says. Unless noted, `id` is a request's and either side may send it. */
export const Kind = {
  /** A request or a response: see head.ts. */
  Head: 1,
  /** `bytes` of a body, sent against credit. */
  Data: 2,
  /** `text` holds fields. Comes just before End. */
  Trailers: 3,
  /** The body is whole. */
  End: 4,
  /** The sender gives up, for the `Why` in `value`. */
  Reset: 5,
  /** The peer may send `value` more. */
  Credit: 6,
  /** From a Worker: it has no more work for this request. */
  Done: 7,
  /** From a Worker: `text` holds the fields of a 103. */
  Hints: 8,
  /** From a Worker: tell me of a drain. To a Worker: it has begun. */
  Drain: 9,
  /** To a Worker: its WebSocket is open. */
  Open: 10,
  /** A WebSocket message. */
  Message: 11,
  /** A WebSocket close: `value` is the code and `text` the reason. */
  Close: 12,
  /** From a Worker: call the binding named in `text`. For these three `id` is the call's. */
  Call: 13,
  Result: 14,
  Cancel: 15,
  /** From a Worker: the app has loaded. `text` is its AppInfo as JSON. */
  Ready: 16,
  /** From a Worker: `text` is for the log, or says why the app did not load. `id` may be 0. */
  Fault: 17,
  /** To a Worker: take no more requests. From a Worker: it will take no more. */
  Retire: 18,
  /** From a Worker: it has finished its last request, and can be stopped. */
  Retired: 19,
  /**
   * To a Worker: `text` is the listener's address, and `value` is 1 if it is to call `onListen`.
   * From that one: it has, and `text` says why the app then failed to load, if it did.
   */
  Listening: 20,
  /** To a subprocess, first of all: `bytes` are its settings. */
  Boot: 21,
  /** From a subprocess's Worker: it takes this request. Its last one took `value` microseconds. */
  Claimed: 22,
  /** From a subprocess: its Worker did not take this request; send none until Resume. */
  Returned: 23,
  Resume: 24,
  /** From a subprocess: its Worker is gone, for the reason in `text`, and will claim no more. */
  Exited: 25,
  /** From a Worker: `text` is for the log, once however many Workers say it. */
  Warning: 26,
  /** From a Worker: code of the route `id` held the thread for `value` microseconds. */
  Blocked: 27,
  /** From a subprocess: it has used `value` more microseconds of CPU, and holds `id` kilobytes. */
  Usage: 28,
  /** From a Worker: `text` is the SampleResult, as JSON, of a request of the route `id`. */
  Sampled: 29,
  /** A Worker sends it back once its event loop has had a turn. */
  Ping: 30,
  /** To a subprocess: read your Worker's stack. From it: `text` is the stack, or why it Failed. */
  Stack: 31,
  /** From a subprocess: its inspector listens on the port `value`. */
  Inspecting: 32,
  /** From a Worker, before Done: the request took `value` microseconds of CPU in `text` milliseconds. */
  Cost: 33,
  /** From a Worker: `text` is a Sign of its app's state, as JSON. */
  Sign: 34,
} as const;

const LAST_KIND = Math.max(...Object.values(Kind));

export const Flag = {
  /** Head: the body is `bytes`, all of it. */
  Bytes: 1,
  /** Head: the body is the text after the first `value` characters. Message: it is `text`. */
  Text: 2,
  /** Head: the body follows in Data frames. */
  Stream: 4,
  /** Head, End: this frame is also the request's Done. */
  Done: 8,
  /** Head of a request: it did not fit on the shared queue, and comes through the inbox. */
  Deferred: 16,
  /** Head: Trailers may follow the body. */
  Trailers: 32,
  /** Result: `bytes` are an error. Close: it was not clean. Fault: it costs the Worker. */
  Failed: 64,
  /** Head of a request: run it under the profiler. */
  Sample: 128,
  /** Blocked: the thread slept for much of that time. Head: the route to Sample has done so. */
  Slept: 256,
  /** Cost: the request has not ended, and is waiting. Head: its route is known to wait. */
  Waits: 512,
} as const;

/** Why a request is reset. */
export const Why = {
  /** The client left, or the request was cut. */
  Gone: 1,
  /** The request is past its deadline. */
  Expired: 2,
  /** The handler or its body failed. */
  Failed: 3,
  /** The handler wants no more of the upload. The response goes on. */
  Unwanted: 4,
} as const;

export interface Frame {
  readonly kind: number;
  readonly id: number;
  flags: number;
  readonly value: number;
  readonly text: string;
  readonly bytes: Uint8Array;
  /** ASCII that is sent as the end of `text`, without first being made a string. */
  readonly moreText?: Uint8Array;
}

/** It keeps nothing of the frame's bytes. */
export type Send = (frame: Frame) => void;

export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** Every frame is made here, so that all have one shape. */
export function frame(
  kind: number,
  id = 0,
  { flags = 0, value = 0, text = "", bytes = NO_BYTES }: Partial<Frame> = {},
): Frame {
  return { kind, id, flags, value, text, bytes };
}

const HEADER = 20;
/** Far above any head or slice of a body. It bounds WebSocket messages and bindings' values. */
export const MAX_FRAME = 2 ** 27;
/** The most that a frame's `value` holds. */
export const MAX_VALUE = 2 ** 32 - 1;
/** Buffers up to this size are kept for the next frame. The text of any inline body fits. */
const KEPT = 2 ** 18;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const outgoing = new Scratch(KEPT);
const incoming = new Scratch(KEPT);

/** All of a frame but its `bytes`, which follow as they are. Valid until the next call. */
export function encodeFront(source: Frame): Uint8Array {
  const { kind, id, flags, value, text, bytes, moreText = NO_BYTES } = source;
  const out = outgoing.room(padded(HEADER + text.length * 3 + moreText.length));
  let size = text === "" ? 0 : encoder.encodeInto(text, out.subarray(HEADER)).written;
  if (moreText.length > 0) out.set(moreText, HEADER + size);
  size += moreText.length;
  const front = padded(HEADER + size);
  if (front + bytes.length > MAX_FRAME) {
    throw new RangeError(`Cannot send ${front + bytes.length} bytes at once: over ${MAX_FRAME}`);
  }
  put(out, 0, front + bytes.length);
  put(out, 4, kind | flags << 16);
  put(out, 8, id);
  put(out, 12, value);
  put(out, 16, size);
  out.fill(0, HEADER + size, front);
  return out.subarray(0, front);
}

const PADDING = Array.from({ length: 8 }, (_, length) => new Uint8Array(length));

/** What follows a frame's `bytes`. */
export function padding(bytes: Uint8Array): Uint8Array {
  return PADDING[-bytes.length & 7]!;
}

function padded(size: number): number {
  return size + (-size & 7);
}

/** A whole frame in a buffer of its own. */
export function encode(source: Frame): Uint8Array {
  const front = encodeFront(source);
  const out = new Uint8Array(padded(front.length + source.bytes.length));
  out.set(front);
  out.set(source.bytes, front.length);
  return out;
}

/** Reads the whole frame at `at`. Its bytes are copied, so they show nothing of their neighbours. */
export function decode(input: Uint8Array, at: number): Frame {
  const end = at + get(input, at);
  const size = get(input, at + 16);
  const middle = at + padded(HEADER + size);
  const word = get(input, at + 4);
  return {
    kind: word & 0xffff,
    id: get(input, at + 8),
    flags: word >>> 16,
    value: get(input, at + 12),
    text: size === 0 ? "" : readText(input, at, at + HEADER + size),
    bytes: middle === end ? NO_BYTES : new Uint8Array(input.subarray(middle, end)),
  };
}

/** TextDecoder would copy shared memory to a new buffer. This copy starts at the header, which is aligned. */
function readText(input: Uint8Array, at: number, end: number): string {
  const isShared = input.buffer instanceof SharedArrayBuffer;
  if (!isShared) return decoder.decode(input.subarray(at + HEADER, end));
  return decoder.decode(incoming.copy(input.subarray(at, end)).subarray(HEADER));
}

/** Cuts a stream of bytes into frames, wherever it was split. */
export class FrameReader {
  readonly #frames = new Fifo<Frame>();
  /** The start of a frame that is split: `#held` bytes of it. */
  #partial = new Uint8Array(HEADER);
  #held = 0;

  /** Keeps nothing of `chunk`. Throws if its bytes cannot be frames. */
  push(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length;) {
      const size = this.#held === 0 && chunk.length - at >= HEADER ? sizeAt(chunk, at) : Infinity;
      if (at + size > chunk.length) at += this.#hold(chunk.subarray(at));
      else {
        this.#frames.push(decode(chunk, at));
        at += size;
      }
    }
  }

  /** Takes as much as completes the header, or else the frame, and says how much that was. */
  #hold(chunk: Uint8Array): number {
    const wanted = this.#held < HEADER ? HEADER : sizeAt(this.#partial, 0);
    if (wanted > this.#partial.length) {
      const header = this.#partial.subarray(0, HEADER);
      (this.#partial = new Uint8Array(wanted)).set(header);
    }
    const taken = chunk.subarray(0, wanted - this.#held);
    this.#partial.set(taken, this.#held);
    if ((this.#held += taken.length) === wanted && wanted > HEADER) {
      this.#frames.push(decode(this.#partial, 0));
      this.#held = 0;
      if (wanted > KEPT) this.#partial = new Uint8Array(HEADER);
    }
    return taken.length;
  }

  next(): Frame | undefined {
    return this.#frames.shift();
  }
}

/** The size, with its padding, of the frame whose header is at `at`. It is always over HEADER. */
function sizeAt(input: Uint8Array, at: number): number {
  const size = get(input, at);
  const kind = get(input, at + 4) & 0xffff;
  if (
    size > MAX_FRAME || padded(HEADER + get(input, at + 16)) > size || !kind || kind > LAST_KIND
  ) {
    throw new RangeError(`Cannot read a frame of kind ${kind} and ${size} bytes`);
  }
  return padded(size);
}

function put(out: Uint8Array, at: number, value: number): void {
  out[at] = value;
  out[at + 1] = value >>> 8;
  out[at + 2] = value >>> 16;
  out[at + 3] = value >>> 24;
}

function get(input: Uint8Array, at: number): number {
  return (input[at]! | input[at + 1]! << 8 | input[at + 2]! << 16 | input[at + 3]! << 24) >>> 0;
}
