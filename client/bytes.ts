import type { Bytes } from "../pipeline/deno/response.ts";

/** A copy of the chunks, end to end. Not @std's concat: the client loads without an import map. */
export function concat(chunks: readonly Uint8Array[]): Bytes {
  const whole = new Uint8Array(chunks.reduce((size, { length }) => size + length, 0));
  let at = 0;
  for (const chunk of chunks) {
    whole.set(chunk, at);
    at += chunk.length;
  }
  return whole;
}
