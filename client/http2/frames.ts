/** The frames of HTTP/2 (RFC 9113 §4 and §6), with no I/O. */

export const DATA = 0;
export const HEADERS = 1;
export const PRIORITY = 2;
export const RST_STREAM = 3;
export const SETTINGS = 4;
export const PUSH_PROMISE = 5;
export const PING = 6;
export const GOAWAY = 7;
export const WINDOW_UPDATE = 8;
export const CONTINUATION = 9;

export const END_STREAM = 0x01;
export const ACK = 0x01;
export const END_HEADERS = 0x04;
const PADDED = 0x08;
const HAS_PRIORITY = 0x20;

/** The largest payload that every peer takes (§4.2). We neither ask for more nor send more. */
export const MAX_PAYLOAD = 16_384;
/** The largest stream id (§5.1.1), and the largest flow-control window (§6.9.1). */
export const MAX_31_BITS = 2 ** 31 - 1;

const HEADER_SIZE = 9;
const READ_SIZE = 128 * 1024;

// §7, in the order of their numbers.
const ERROR_CODES = [
  "NO_ERROR",
  "PROTOCOL_ERROR",
  "INTERNAL_ERROR",
  "FLOW_CONTROL_ERROR",
  "SETTINGS_TIMEOUT",
  "STREAM_CLOSED",
  "FRAME_SIZE_ERROR",
  "REFUSED_STREAM",
  "CANCEL",
  "COMPRESSION_ERROR",
  "CONNECT_ERROR",
  "ENHANCE_YOUR_CALM",
  "INADEQUATE_SECURITY",
  "HTTP_1_1_REQUIRED",
] as const;

export type ErrorCode = typeof ERROR_CODES[number];

/** The peer has broken a rule that the whole connection rests on (§5.4.1). */
export class ConnectionError extends Error {
  constructor(readonly code: ErrorCode, why: string) {
    super(why);
  }
}

export interface Frame {
  readonly type: number;
  readonly flags: number;
  /** Its stream, or 0 for the connection. */
  readonly id: number;
  /** What counts against a flow-control window: the padding too. */
  readonly length: number;
  /** Without padding and priority. It is a view, valid until the parser's next `space`. */
  readonly payload: Uint8Array;
}

/** Cuts the bytes of a socket into frames, and refuses one whose size or stream cannot be right. */
export class FrameParser {
  readonly #buffer = new Uint8Array(READ_SIZE);
  #start = 0;
  #end = 0;

  /** Where the next read goes. */
  space(): Uint8Array {
    this.#buffer.copyWithin(0, this.#start, this.#end);
    this.#end -= this.#start;
    this.#start = 0;
    return this.#buffer.subarray(this.#end);
  }

  filled(count: number): void {
    this.#end += count;
  }

  /** The next frame, once all of it is here. */
  next(): Frame | undefined {
    const buffer = this.#buffer;
    const at = this.#start;
    if (this.#end - at < HEADER_SIZE) return undefined;
    const length = readUint32(buffer, at) >>> 8;
    const type = buffer[at + 3]!;
    const flags = buffer[at + 4]!;
    const id = readUint31(buffer, at + 5);
    checkShape(type, flags, id, length);
    let start = at + HEADER_SIZE;
    let end = start + length;
    if (end > this.#end) return undefined;
    this.#start = end;
    if ((type === DATA || type === HEADERS) && flags & PADDED) end -= buffer[start++] ?? 0;
    if (type === HEADERS && flags & HAS_PRIORITY) start += 5;
    if (start > end) throw new ConnectionError("PROTOCOL_ERROR", "a frame's padding exceeds it");
    return { type, flags, id, length, payload: buffer.subarray(start, end) };
  }
}

function checkShape(type: number, flags: number, id: number, length: number): void {
  if (length > MAX_PAYLOAD || !fitsType(type, flags, length)) {
    throw new ConnectionError("FRAME_SIZE_ERROR", `a frame of type ${type} has ${length} bytes`);
  }
  if (type === WINDOW_UPDATE || type > CONTINUATION) return;
  if ((id === 0) !== (type === SETTINGS || type === PING || type === GOAWAY)) {
    throw new ConnectionError("PROTOCOL_ERROR", `a frame of type ${type} is on stream ${id}`);
  }
}

function fitsType(type: number, flags: number, length: number): boolean {
  switch (type) {
    case PRIORITY:
      return length === 5;
    case RST_STREAM:
    case WINDOW_UPDATE:
      return length === 4;
    case SETTINGS:
      return flags & ACK ? length === 0 : length % 6 === 0;
    case PING:
      return length === 8;
    case GOAWAY:
      return length >= 8;
    default:
      return true;
  }
}

export function readUint32(bytes: Uint8Array, at: number): number {
  return (bytes[at]! << 24 | bytes[at + 1]! << 16 | bytes[at + 2]! << 8 | bytes[at + 3]!) >>> 0;
}

/** A stream id or a window's increment, whose first bit is reserved. */
export function readUint31(bytes: Uint8Array, at: number): number {
  return readUint32(bytes, at) & MAX_31_BITS;
}

export function readErrorCode(bytes: Uint8Array, at: number): ErrorCode | `error code ${number}` {
  const code = readUint32(bytes, at);
  return ERROR_CODES[code] ?? `error code ${code}`;
}

// What is sent is Latin-1 text, one character for each byte, as a WriteBuffer takes it.

export function uint32(value: number): string {
  return String.fromCharCode(value >>> 24, value >>> 16 & 255, value >>> 8 & 255, value & 255);
}

export function errorCode(code: ErrorCode): string {
  return uint32(ERROR_CODES.indexOf(code));
}

export function frameHeader(type: number, flags: number, id: number, length: number): string {
  return String.fromCharCode(0, length >>> 8, length & 255, type, flags) + uint32(id);
}
