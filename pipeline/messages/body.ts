/** Following a body to its end, without reading ahead of its reader. */
import { Buffer } from "node:buffer";
import { findHeader, headerList, streamLength, wholeBody } from "../deno/peek.ts";
import type { Flow } from "../flow.ts";
import { copyResponse } from "./copy.ts";

/** How a flow ended. */
export interface Outcome {
  /** `"cancelled"` if the caller gave up or left; `"failed"` if a layer, target or body threw. */
  readonly state: "ended" | "failed" | "cancelled";
  /** The error, or the reason for cancelling. */
  readonly reason?: unknown;
  /** How much of the response's body was handed on. */
  readonly bytes: number;
}

export interface Tap {
  /** Sees each chunk, and may replace it. A throw fails the stream and cancels its source. */
  chunk?(chunk: Uint8Array): Uint8Array | void | Promise<Uint8Array | void>;
  /** Called once. */
  end?(outcome: Outcome): void;
  /** Fails the stream when it aborts, whether or not anyone is reading. */
  signal?: AbortSignal;
  /** The declared size. A reader that cancels after this much has had it all. */
  length?: number | undefined;
  /** When it settles, `end` is due even if nobody has read or cancelled the stream. */
  until?: Promise<unknown> | undefined;
}

const encoder = new TextEncoder();

export function toBytes(body: string | Uint8Array): Uint8Array {
  return typeof body === "string" ? encoder.encode(body) : body;
}

export function byteLength(body: string | Uint8Array | null): number {
  return typeof body === "string" ? Buffer.byteLength(body) : body?.length ?? 0;
}

/** The size of a body, if it is known before it is read. */
export function knownLength(message: Request | Response): number | undefined {
  const whole = wholeBody(message);
  if (whole) return byteLength(whole);
  const declared = findHeader(headerList(message), "content-length") ?? "";
  return /^\d+$/.test(declared) ? Number(declared) : streamLength(message);
}

/** Lets go of a result that nobody will read, so that its connection or Worker is freed. */
export function discard(output: unknown, reason?: unknown): void {
  if (!(output instanceof Response) || wholeBody(output) !== undefined) return;
  output.body?.cancel(reason).catch(() => {});
}

/** A stream of the same chunks, each read from `source` only when it is asked for. */
export function tapStream(
  source: ReadableStream<Uint8Array>,
  tap: Tap,
): ReadableStream<Uint8Array> {
  let controller: ReadableStreamDefaultController<Uint8Array>;
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let bytes = 0;
  let over = false;
  const end = (state: Outcome["state"], reason?: unknown) => {
    if (over) return;
    over = true;
    tap.signal?.removeEventListener("abort", abort);
    tap.end?.(state === "ended" ? { state, bytes } : { state, reason, bytes });
  };
  const fail = (error: unknown) => {
    controller.error(error);
    (reader ?? source).cancel(error).catch(() => {});
    end("failed", error);
  };
  const abort = () => fail(tap.signal?.reason);
  const leave = (reason?: unknown) => end(bytes === tap.length ? "ended" : "cancelled", reason);
  tap.until?.then(() => leave(), leave);

  return new ReadableStream({
    start(own) {
      controller = own;
      // Otherwise the lock waits for the first read: Deno stalls on a locked, unread upload.
      if (tap.end) (reader = source.getReader()).closed.catch(fail);
      if (tap.signal?.aborted) abort();
      else tap.signal?.addEventListener("abort", abort);
    },
    async pull() {
      try {
        reader ??= source.getReader();
        while (!over) {
          const { done, value } = await reader.read();
          if (over) return;
          if (done) {
            controller.close();
            return end("ended");
          }
          const chunk = (tap.chunk && await tap.chunk(value)) ?? value;
          if (over || chunk.length === 0) continue;
          bytes += chunk.length;
          return controller.enqueue(chunk);
        }
      } catch (error) {
        fail(error);
      }
    },
    cancel(reason) {
      leave(reason);
      return (reader ?? source).cancel(reason);
    },
  }, { highWaterMark: 0 });
}

/**
 * Calls `end` once, when a result is finished. A body in memory, a 101 and a result that is no
 * Response are finished at once, and come back as the same object. Given a served `flow`, a body
 * that a layer above has dropped is finished when the flow is.
 */
export function follow<Out>(
  output: Out,
  end: (outcome: Outcome) => void,
  signal?: AbortSignal,
  flow?: Flow,
): Out {
  const whole = output instanceof Response ? wholeBody(output) : null;
  if (whole !== undefined) {
    end({ state: "ended", bytes: byteLength(whole) });
    return output;
  }
  const response = output as Response;
  try {
    const until = flow?.served ? flow.completed : undefined;
    const body = tapStream(response.body!, { end, signal, until, length: knownLength(response) });
    return copyResponse(response, { body }) as Out;
  } catch (reason) {
    // A body that was already read or locked must not keep a slot or a timer for ever.
    end({ state: "failed", reason, bytes: 0 });
    throw reason;
  }
}

/** Reads a body as far as `limit` bytes. If there is more, the rest is cancelled. */
export async function readUpTo(
  message: Request | Response,
  limit: number,
): Promise<{ bytes: Uint8Array; complete: boolean }> {
  const whole = wholeBody(message);
  if (whole !== undefined) {
    const bytes = toBytes(whole ?? "");
    return { bytes: bytes.subarray(0, limit), complete: bytes.length <= limit };
  }
  let buffer = new Uint8Array(0), size = 0;
  // Chunks are copied, not kept: each that `Deno.serve` gives holds on to 64 KiB, however small.
  for await (const chunk of message.body!) {
    const part = chunk.subarray(0, limit - size);
    if (size + part.length > buffer.length) {
      const full = buffer;
      buffer = new Uint8Array(Math.min(limit, Math.max(size + part.length, size * 2)));
      buffer.set(full.subarray(0, size));
    }
    buffer.set(part, size);
    size += part.length;
    if (part.length < chunk.length) return { bytes: buffer, complete: false };
  }
  return { bytes: buffer.subarray(0, size), complete: true };
}
