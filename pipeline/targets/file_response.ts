import { precondition } from "../messages/conditional.ts";
import { problem } from "../messages/http_error.ts";
import { rangeOf } from "../messages/range.ts";
import { ifAbsent } from "./public_folder.ts";

const CHUNK = 64 * 1024;

/** Answers a GET or HEAD with a regular file. `name` gives its type. Undefined if it is absent. */
export async function fileResponse(
  request: Request,
  path: string,
  name: string,
  headers: Headers,
): Promise<Response | undefined> {
  const { contentType } = await import("@std/media-types");
  // The headers come from the open file, so that they are true of the bytes if it is replaced.
  const file = await Deno.open(path).catch(ifAbsent);
  if (!file) return undefined;
  let streaming = false;
  try {
    const { size, mtime } = await file.stat();
    const extension = /\.[^.]+$/.exec(name)?.[0];
    headers.set(
      "content-type",
      (extension && contentType(extension)) ?? "application/octet-stream",
    );
    headers.set("accept-ranges", "bytes");
    if (mtime) {
      // RFC 9110 §8.8.3.3: each coding of a file has a tag of its own.
      const parts = [
        size.toString(36),
        mtime.getTime().toString(36),
        headers.get("content-encoding"),
      ];
      headers.set("etag", `"${parts.filter(Boolean).join("-")}"`);
      // RFC 9110 §8.8.2.1: never in the future.
      headers.set("last-modified", new Date(Math.min(+mtime, Date.now())).toUTCString());
    }
    const answer = precondition(request.headers, headers);
    if (answer) return answer;

    const range = request.method === "GET" ? rangeOf(request.headers, headers, size) : undefined;
    const [start, end] = range ?? [0, size];
    if (range && start >= end) {
      return problem(416, undefined, { headers: { "content-range": `bytes */${size}` } });
    }
    if (range) headers.set("content-range", `bytes ${start}-${end - 1}/${size}`);
    headers.set("content-length", String(end - start));
    const init = { status: range ? 206 : 200, headers };
    if (request.method === "HEAD" || size === 0) return new Response(null, init);
    if (start > 0) await file.seek(start, Deno.SeekMode.Start);
    if (end - start <= CHUNK) return new Response(await read(file, end - start), init);
    streaming = true;
    return new Response(stream(file, end - start), init);
  } finally {
    if (!streaming) file.close();
  }
}

async function read(file: Deno.FsFile, length: number): Promise<Uint8Array<ArrayBuffer>> {
  const bytes = new Uint8Array(length);
  for (let filled = 0; filled < length;) {
    const count = await file.read(bytes.subarray(filled));
    if (count === null) throw new Error("Cannot send a file: it shrank while it was being read");
    filled += count;
  }
  return bytes;
}

// Not `file.readable` through @std's ByteSliceStream: a file that shrinks must fail the body.
function stream(file: Deno.FsFile, left: number): ReadableStream<Uint8Array> {
  const close = () => file[Symbol.dispose]();
  return new ReadableStream({
    async pull(controller) {
      try {
        const bytes = await read(file, Math.min(left, CHUNK));
        left -= bytes.length;
        controller.enqueue(bytes);
        if (left > 0) return;
        controller.close();
      } catch (error) {
        controller.error(error);
      }
      close();
    },
    cancel: close,
  }, { highWaterMark: 0 });
}
