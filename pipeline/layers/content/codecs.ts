/**
 * Content codings, undone by `node:zlib`. DecompressionStream has no zstd, and inflates a whole
 * input chunk at once, so that no cap could stop a small chunk from becoming a huge one.
 */
import { gunzip } from "./gzip_members.ts";
import { splitFrames } from "./zstd_frames.ts";

const CODINGS = ["gzip", "x-gzip", "deflate", "br", "zstd"] as const;
// RFC 9659 §3: a zstd window in HTTP is 8 MiB at most.
const ZSTD_WINDOW_LOG = 23;

export type Coding = typeof CODINGS[number];

export function isCoding(name: string): name is Coding {
  return CODINGS.includes(name as Coding);
}

/** Carries the encoded body's own error past the decoders, so that it is not taken for theirs. */
export class SourceFailure {
  constructor(readonly cause: unknown) {}
}

/** What a zlib decoder reads. "raw" is deflate with no wrapper, as in a gzip member. */
type Format = "deflate" | "raw" | "br" | "zstd";

/**
 * Decodes as the result is read. As in browsers, an empty body decodes to an empty one, and bytes
 * after the end of the coding are passed over. If `mayBePlain`, what is labelled gzip need not be.
 */
export function decode(
  coding: Coding,
  source: AsyncGenerator<Uint8Array>,
  mayBePlain: boolean,
): AsyncGenerator<Uint8Array> {
  if (coding === "zstd") return runDecoder(coding, splitFrames(source));
  if (coding === "deflate" || coding === "br") return runDecoder(coding, source);
  return gunzip(source, (member, unread) => runDecoder("raw", member, unread), mayBePlain);
}

/** With `unread`, it stops where the format ends, and gives back what it has read beyond. */
async function* runDecoder(
  format: Format,
  source: AsyncGenerator<Uint8Array>,
  unread?: (rest: Uint8Array) => void,
): AsyncGenerator<Uint8Array> {
  let first = await source.next();
  while (!first.done && first.value.length === 0) first = await source.next();
  if (first.done) return;
  const decoder = await createDecoder(format, first.value[0]!);
  let failure: { error: unknown } | undefined;

  const write = (chunk: Uint8Array) =>
    new Promise<void>((resolve) => {
      decoder.once("close", resolve).write(chunk, () => (decoder.off("close", resolve), resolve()));
    });

  const feeding = (async () => {
    for (let read: IteratorResult<Uint8Array> = first; !read.done; read = await source.next()) {
      if (decoder.destroyed) return unread?.(read.value);
      const before = decoder.bytesWritten;
      await write(read.value);
      const used = decoder.bytesWritten - before;
      if (unread && used < read.value.length) {
        unread(read.value.subarray(used));
        break;
      }
    }
    if (format === "br" && !decoder.destroyed) {
      // Deno's decoder does not say that its input was cut short, but only then does it take more.
      // What it makes of that byte is no part of the body.
      const { bytesWritten, push } = decoder;
      decoder.push = (chunk) => chunk !== null || push.call(decoder, null);
      await write(new Uint8Array(1));
      if (decoder.bytesWritten > bytesWritten) throw new Error("unexpected end of file");
    }
    decoder.end();
  })().catch((error) => {
    failure = { error };
    decoder.destroy();
  }).finally(() => source.return(undefined));

  try {
    yield* decoder;
    // The coding may end before the body does, and a body that is then cut short is still an error.
    await feeding;
  } catch (error) {
    failure ??= { error };
  } finally {
    decoder.destroy();
  }
  if (failure) throw failure.error;
}

async function createDecoder(format: Format, firstByte: number) {
  const zlib = await import("node:zlib");
  switch (format) {
    case "raw":
      return zlib.createInflateRaw();
    case "deflate":
      // RFC 9110 §8.4.1.2: some servers leave the zlib wrapper off. Its first byte names method 8.
      return (firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw();
    case "br":
      return zlib.createBrotliDecompress();
    case "zstd":
      return zlib.createZstdDecompress({
        params: { [zlib.constants.ZSTD_d_windowLogMax]: ZSTD_WINDOW_LOG },
      });
  }
}
