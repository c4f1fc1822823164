/**
 * Finds where zstd frames end (RFC 8878 §3.1). Deno's decoder needs this done for it: it takes a
 * frame that was cut short for a whole one, and drops what follows a frame in the same chunk.
 */
import { ChunkReader } from "./chunk_reader.ts";

const MAGIC = 0xfd2fb528;
const SKIPPABLE = 0x184d2a5;
const RLE_BLOCK = 1;

/**
 * The bytes of the frames, in chunks that no frame ends inside. What follows the last frame is left
 * out. It throws if there is something but no frame, or if the last one is not whole.
 */
export async function* splitFrames(source: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  const input = new ChunkReader(source);
  try {
    for (let count = 0;; count++) {
      const start = await input.peek(4);
      const magic = start.length === 4 ? littleEndian(start) : 0;
      if (magic === MAGIC || magic >>> 4 === SKIPPABLE) yield* frameChunks(input, magic);
      else if (count === 0 && start.length > 0) throw new Error("not a zstd frame");
      else break;
    }
    await input.drain();
  } finally {
    input.close();
  }
}

async function* frameChunks(input: ChunkReader, magic: number): AsyncGenerator<Uint8Array> {
  const numberAt = async (at: number, size: number) =>
    littleEndian((await input.peek(at + size)).subarray(at));
  if (magic !== MAGIC) return yield* input.chunks(8 + await numberAt(4, 4));
  const flags = await numberAt(4, 1);
  const single = flags >> 5 & 1;
  const [dictionary, contentSize] = [[0, 1, 2, 4][flags & 3]!, [single, 2, 4, 8][flags >> 6]!];
  yield* input.chunks(6 - single + dictionary + contentSize);
  for (let block = 0; !(block & 1);) {
    block = await numberAt(0, 3);
    yield* input.chunks(3 + ((block >> 1 & 3) === RLE_BLOCK ? 1 : block >> 3));
  }
  if (flags & 4) yield* input.chunks(4);
}

function littleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0);
}
