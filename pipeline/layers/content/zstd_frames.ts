/**
 * Finds where zstd frames end (RFC 8878 §3.1). Deno's decoder needs this done for it: it takes a
 * frame that was cut short for a whole one, and drops what follows a frame in the same chunk.
 */

const MAGIC = 0xfd2fb528;
const SKIPPABLE = 0x184d2a5;
const RLE_BLOCK = 1;

/** A little-endian number to read, or bytes to pass over. */
type Step = { read: number } | { skip: number };

function* frame(): Generator<Step, undefined, number> {
  const magic = yield { read: 4 };
  if (magic >>> 4 === SKIPPABLE) return void (yield { skip: yield { read: 4 } });
  if (magic !== MAGIC) throw new Error("not a zstd frame");
  const flags = yield { read: 1 };
  const single = flags >> 5 & 1;
  const [dictionary, contentSize] = [[0, 1, 2, 4][flags & 3]!, [single, 2, 4, 8][flags >> 6]!];
  yield { skip: 1 - single + dictionary + contentSize };
  for (let block = 0; !(block & 1);) {
    block = yield { read: 3 };
    yield { skip: (block >> 1 & 3) === RLE_BLOCK ? 1 : block >> 3 };
  }
  if (flags & 4) yield { skip: 4 };
}

/** The same bytes, in chunks that no frame ends inside. It throws if the last frame is not whole. */
export async function* splitFrames(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let steps: Generator<Step, undefined, number> | undefined;
  let step: Step | undefined;
  let done = 0;
  let value = 0;
  for await (const chunk of source) {
    let start = 0;
    for (let at = 0; at < chunk.length || step && "skip" in step && step.skip === 0;) {
      step ??= (steps = frame()).next().value!;
      const size = "read" in step ? step.read : step.skip;
      const count = "read" in step ? 1 : Math.min(size - done, chunk.length - at);
      if ("read" in step) value += chunk[at]! * 256 ** done;
      at += count;
      if ((done += count) < size) continue;
      step = steps!.next(value).value;
      done = value = 0;
      if (!step) yield chunk.subarray(start, start = at);
    }
    if (start < chunk.length) yield chunk.subarray(start);
  }
  if (step) throw new Error("unexpected end of file");
}
