/**
 * Reads the members of a gzip body (RFC 1952 §2.3), and passes over what follows the last, such as a
 * line break. zlib's own gunzip fails on that, where browsers, curl and Deno's `fetch` do not.
 */
import { ChunkReader } from "./chunk_reader.ts";

/** Inflates as far as the compressed data goes, and gives the rest of its last chunk to `unread`. */
export type Inflate = (
  source: AsyncGenerator<Uint8Array>,
  unread: (rest: Uint8Array) => void,
) => AsyncGenerator<Uint8Array>;

const MAGIC = [0x1f, 0x8b, 8];
const [HEADER_CRC, EXTRA, NAME, COMMENT, RESERVED] = [2, 4, 8, 16, 0xe0];

/** If `mayBePlain`, bytes that do not begin as gzip does are given as they are. */
export async function* gunzip(
  source: AsyncGenerator<Uint8Array>,
  inflate: Inflate,
  mayBePlain: boolean,
): AsyncGenerator<Uint8Array> {
  const { crc32 } = await import("node:zlib");
  const input = new ChunkReader(source);
  try {
    if (!await atMember(input)) {
      if (mayBePlain) yield* input.chunks();
      else if (await input.next()) throw new Error("incorrect header check");
    }
    while (await atMember(input)) {
      await skipHeader(input);
      let crc = 0, size = 0;
      for await (const chunk of inflate(input.chunks(), (rest) => input.unread(rest))) {
        crc = crc32(chunk, crc);
        // The trailer has the size modulo 2^32.
        size = (size + chunk.length) % 2 ** 32;
        yield chunk;
      }
      const trailer = await input.take(8);
      if (trailer.getUint32(0, true) !== crc) throw new Error("incorrect data check");
      if (trailer.getUint32(4, true) !== size) throw new Error("incorrect length check");
    }
    await input.drain();
  } finally {
    input.close();
  }
}

async function atMember(input: ChunkReader): Promise<boolean> {
  const start = await input.peek(MAGIC.length);
  return MAGIC.every((byte, at) => start[at] === byte);
}

async function skipHeader(input: ChunkReader): Promise<void> {
  const flags = (await input.take(10)).getUint8(3);
  if (flags & RESERVED) throw new Error("unknown header flags set");
  if (flags & EXTRA) await input.take((await input.take(2)).getUint16(0, true));
  if (flags & NAME) await input.skipPast(0);
  if (flags & COMMENT) await input.skipPast(0);
  if (flags & HEADER_CRC) await input.take(2);
}
