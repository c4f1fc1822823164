/** WebSocket frames as a client writes and reads them (RFC 6455 §5), with no extension. */
import { Code, MESSAGE_COST, SOCKET_BUFFER } from "./protocol.ts";

export const Opcode = { More: 0, Text: 1, Binary: 2, Close: 8, Ping: 9, Pong: 10 } as const;

type Bytes = Uint8Array<ArrayBuffer>;

/** A control frame, or a whole message. */
export interface Received {
  opcode: number;
  payload: Bytes;
}

/** The peer has broken the protocol. `code` is the one to close with. */
export class FrameError extends Error {
  override name = "FrameError";

  constructor(readonly code: number, message: string) {
    super(message);
  }
}

const FINAL = 0x80;
const MASKED = 0x80;
const RESERVED = 0x70;
const OPCODES: readonly number[] = Object.values(Opcode);
/** Each open socket holds one, so it is small. A longer payload is read straight into its place. */
const READ_BUFFER = 4096;

export function encodeFrame(opcode: number, payload: Uint8Array): Bytes {
  const { length } = payload;
  const extra = length < 126 ? 0 : length < 65536 ? 2 : 8;
  const start = 6 + extra;
  const frame = new Uint8Array(start + length);
  frame[0] = FINAL | opcode;
  frame[1] = MASKED | (extra === 0 ? length : extra === 2 ? 126 : 127);
  for (let i = 0; i < Math.min(extra, 4); i++) frame[1 + extra - i] = length >>> 8 * i;
  const mask = crypto.getRandomValues(frame.subarray(start - 4, start));
  for (let i = 0; i < length; i++) frame[start + i] = payload[i]! ^ mask[i & 3]!;
  return frame;
}

/** §5.5.1. */
export function encodeClose(code: number, reason: string): Uint8Array {
  if (code === Code.None) return new Uint8Array(0);
  return new Uint8Array([code >> 8, code, ...new TextEncoder().encode(reason)]);
}

export function decodeClose(payload: Bytes): [code: number, reason: string] {
  if (payload.length === 0) return [Code.None, ""];
  const code = payload.length < 2 ? 0 : payload[0]! << 8 | payload[1]!;
  const isDefined = (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014);
  if (isDefined || (code >= 3000 && code <= 4999)) return [code, decodeText(payload.subarray(2))];
  throw new FrameError(Code.ProtocolError, `${code} is no close code`);
}

let decoder: TextDecoder | undefined;

export function decodeText(payload: Bytes): string {
  try {
    return (decoder ??= new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })).decode(payload);
  } catch {
    throw new FrameError(Code.BadText, "Text is not UTF-8");
  }
}

/** Reads only when asked, so a caller that waits slows the peer. */
export class SocketFrameReader {
  readonly #source: Pick<Deno.Conn, "read">;
  readonly #buffer = new Uint8Array(READ_BUFFER);
  #unread = this.#buffer.subarray(0, 0);
  /** A message whose last fragment has yet to come. Control frames may come in between. */
  #partial: { opcode: number; parts: Bytes[]; cost: number } | undefined;

  constructor(source: Pick<Deno.Conn, "read">) {
    this.#source = source;
  }

  /** Throws a FrameError, or whatever error ended the connection. */
  async next(): Promise<Received> {
    while (true) {
      const { opcode, isFinal, length } = await this.#readHead();
      if (opcode >= Opcode.Close) return { opcode, payload: await this.#read(length) };
      const message = this.#partial ??= { opcode, parts: [], cost: -MESSAGE_COST };
      if ((message.cost += length + MESSAGE_COST) > SOCKET_BUFFER) {
        throw new FrameError(Code.TooLarge, `A message exceeds ${SOCKET_BUFFER} bytes`);
      }
      const { parts } = message;
      parts.push(await this.#read(length));
      if (!isFinal) continue;
      this.#partial = undefined;
      const payload = parts.length === 1 ? parts[0]! : await new Blob(parts).bytes();
      return { opcode: message.opcode, payload };
    }
  }

  async #readHead(): Promise<{ opcode: number; isFinal: boolean; length: number }> {
    const [first = 0, second = 0] = await this.#read(2);
    const opcode = first & 0x0f;
    const isFinal = (first & FINAL) !== 0;
    const isInPlace = opcode >= Opcode.Close
      ? isFinal && second < 126
      : (opcode === Opcode.More) === (this.#partial !== undefined);
    if (first & RESERVED || second & MASKED || !OPCODES.includes(opcode) || !isInPlace) {
      throw new FrameError(Code.ProtocolError, "A frame is not valid");
    }
    if (second < 126) return { opcode, isFinal, length: second };
    const digits = await this.#read(second === 126 ? 2 : 8);
    return { opcode, isFinal, length: digits.reduce((sum, byte) => sum * 256 + byte, 0) };
  }

  async #read(length: number): Promise<Bytes> {
    const bytes = new Uint8Array(length);
    for (let filled = 0; filled < length;) {
      if (this.#unread.length > 0) {
        const part = this.#unread.subarray(0, length - filled);
        bytes.set(part, filled);
        filled += part.length;
        this.#unread = this.#unread.subarray(part.length);
      } else if (length - filled >= READ_BUFFER) filled += await this.#fill(bytes.subarray(filled));
      else this.#unread = this.#buffer.subarray(0, await this.#fill(this.#buffer));
    }
    return bytes;
  }

  async #fill(buffer: Bytes): Promise<number> {
    const count = await this.#source.read(buffer);
    if (count === null) throw new Deno.errors.UnexpectedEof("The peer sent no close frame");
    return count;
  }
}
