/** `stream` and `pipeline`, which are `request` with web streams around it. */
import type { CallInit } from "../../pipeline/fetch.ts";
import { discard } from "../../pipeline/messages/body.ts";
import type { Destination, Duplex } from "../types.ts";

export async function streamInto(
  pending: Promise<Response>,
  destination: Destination,
): Promise<Response> {
  let response: Response | undefined;
  try {
    response = await pending;
    const sink = typeof destination === "function" ? await destination(response) : destination;
    await (response.body ? response.body.pipeTo(sink) : sink.close());
    return response;
  } catch (error) {
    discard(response, error);
    // As `pipeTo` does, so that a file is closed whenever the failure comes.
    if (destination instanceof WritableStream) await destination.abort(error).catch(() => {});
    throw error;
  }
}

export function duplexOf(request: (init: CallInit) => Promise<Response>, init: CallInit): Duplex {
  const { readable: body, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const cancelled = new AbortController();
  const signal = init.signal ? AbortSignal.any([init.signal, cancelled.signal]) : cancelled.signal;
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  const response = request({ ...init, body, signal }).then((response) => {
    reader = response.body?.getReader();
    return response;
  });
  // A request that was never sent leaves its body alone, and this one has no other use.
  response.catch((error) => body.cancel(error)).catch(() => {});
  const readable = new ReadableStream<Uint8Array>({
    async pull(controller) {
      await response;
      const read = await reader?.read();
      if (!read || read.done) controller.close();
      else controller.enqueue(read.value);
    },
    cancel: (reason) => cancelled.abort(reason),
  }, { highWaterMark: 0 });
  return { writable, readable, response };
}
