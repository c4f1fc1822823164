/** A response that is a stream of records: what server-sent events and NDJSON share. */
import { toBytes } from "./body.ts";

export function recordResponse(
  body: ReadableStream<Uint8Array>,
  type: string,
  init: ResponseInit,
): Response {
  const headers = new Headers(init.headers);
  // X-Accel-Buffering keeps nginx from holding the records back.
  const defaults = { "content-type": type, "cache-control": "no-cache", "x-accel-buffering": "no" };
  for (const [name, value] of Object.entries(defaults)) {
    if (!headers.has(name)) headers.set(name, value);
  }
  return new Response(body, { ...init, headers });
}

export function encodeRecords<T>(
  source: AsyncIterable<T> | Iterable<T>,
  format: (value: T) => string,
  keepAlive: number,
): ReadableStream<Uint8Array> {
  // A reader, not an iterator: only a reader can cancel a stream while a read is waiting.
  const values: ReadableStream<T> = source instanceof ReadableStream
    ? source
    : ReadableStream.from(source);
  const reader = values.getReader();
  let timer: ReturnType<typeof setInterval> | undefined;
  const stop = (reason: unknown) => {
    clearInterval(timer);
    // Not awaited: a generator ends only when it next yields.
    reader.cancel(reason).catch(() => {});
  };
  return new ReadableStream({
    async pull(controller) {
      if (keepAlive !== Infinity) {
        const beat = () => controller.desiredSize! < 0 || controller.enqueue(toBytes(":\n\n"));
        timer = setInterval(beat, keepAlive);
      }
      try {
        const { done, value } = await reader.read();
        clearInterval(timer);
        if (done) controller.close();
        else controller.enqueue(toBytes(format(value)));
      } catch (error) {
        stop(error);
        throw error;
      }
    },
    cancel: stop,
  }, { highWaterMark: 0 });
}
