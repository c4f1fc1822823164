/** The Huffman code of HPACK (RFC 7541 §5.2). */
import { ConnectionError } from "./frames.ts";

// Appendix B: the length in bits of each byte's code, and last that of EOS. The code is canonical,
// so the lengths say it all: codes count upwards, by length and then by byte.
// deno-fmt-ignore
const LENGTHS = [
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28,
  28, 28, 28, 28, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 28,
   6, 10, 10, 12, 13,  6,  8, 11, 10, 10,  8, 11,  8,  6,  6,  6,
   5,  5,  5,  6,  6,  6,  6,  6,  6,  6,  7,  8, 15,  6, 12, 10,
  13,  6,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,  7,
   7,  7,  7,  7,  7,  7,  7,  7,  8,  7,  8, 13, 19, 13, 14,  6,
  15,  5,  6,  5,  6,  5,  6,  6,  6,  5,  7,  7,  6,  6,  6,  5,
   6,  7,  6,  5,  5,  6,  7,  7,  7,  7,  7, 15, 11, 14, 13, 28,
  20, 22, 20, 20, 22, 22, 22, 23, 22, 23, 23, 23, 23, 23, 24, 23,
  24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24,
  22, 21, 20, 22, 22, 23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23,
  21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23,
  26, 26, 20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25,
  19, 21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27, 27,
  20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25, 24, 24, 26, 23,
  26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27, 27, 27, 27, 26,
  30,
];
const EOS = 256;

/** For each length, the symbols whose codes have it, in order. */
const SYMBOLS = Array.from(
  { length: 31 },
  (_, length) => [...LENGTHS.keys()].filter((symbol) => LENGTHS[symbol] === length),
);

/** The code of each symbol. */
const CODES: number[] = [];
let nextCode = 0;
for (const symbols of SYMBOLS) {
  nextCode *= 2;
  for (const symbol of symbols) CODES[symbol] = nextCode++;
}

/** How many bytes the code of a Latin-1 text has. */
export function huffmanLength(text: string): number {
  let bits = 0;
  for (let at = 0; at < text.length; at++) bits += LENGTHS[text.charCodeAt(at)]!;
  return Math.ceil(bits / 8);
}

/** From Latin-1 to Latin-1. */
export function encodeHuffman(text: string): string {
  let coded = "";
  // The byte that is being filled, and how many of its bits are still free.
  let byte = 0;
  let free = 8;
  for (let at = 0; at < text.length; at++) {
    const symbol = text.charCodeAt(at);
    const code = CODES[symbol]!;
    let left = LENGTHS[symbol]!;
    for (; left >= free; byte = 0, free = 8) {
      coded += String.fromCharCode((byte | code >>> (left -= free)) & 255);
    }
    byte |= (code & (1 << left) - 1) << (free -= left);
  }
  return free === 8 ? coded : coded + String.fromCharCode(byte | (1 << free) - 1);
}

export function decodeHuffman(bytes: Uint8Array, start: number, end: number): number[] {
  const decoded: number[] = [];
  // The bits read of the present code, and its rank among the codes and prefixes of that length.
  let length = 0;
  let rank = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at]!;
    for (let shift = 7; shift >= 0; shift--) {
      const symbols = SYMBOLS[++length]!;
      rank = rank << 1 | byte >> shift & 1;
      if (rank >= symbols.length) rank -= symbols.length;
      else {
        decoded.push(symbols[rank]!);
        length = rank = 0;
      }
    }
  }
  // What is left over is padding: fewer than eight bits, all set.
  const padding = (1 << length) - 1;
  if (length < 8 && (bytes[end - 1]! & padding) === padding && !decoded.includes(EOS)) {
    return decoded;
  }
  throw new ConnectionError("COMPRESSION_ERROR", "a header has a bad Huffman code");
}
