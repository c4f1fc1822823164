import { crc32 } from "node:zlib";

/** A small seeded generator, of numbers from 0 up to 1. */
export function random(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Bytes that belong to one request, so that another's cannot pass for them. */
export function payload(id, size) {
  const next = random(id);
  const words = Uint32Array.from(
    { length: Math.min(Math.ceil(size / 4), 251) },
    () => next() * 2 ** 32,
  );
  return size === 0
    ? new Uint8Array(0)
    : new Uint8Array(Buffer.alloc(size, new Uint8Array(words.buffer)));
}

export const checksum = (bytes) => String(crc32(bytes));
