/** Responses that are streams of records, and reading one back. */
import { toBytes } from "../body.ts";
import { HttpError } from "../http_error.ts";
import { checkCount, checkKeys, checkTime, show } from "../options.ts";
import { BodyLimitError } from "./body_limit.ts";

/** One server-sent event. */
export interface ServerSentEvent {
  /** Text as it is; anything else as JSON. */
  data?: unknown;
  /** The event's type. */
  event?: string;
  /** What the client sends back as Last-Event-ID when it reconnects. */
  id?: string | number;
  /** The milliseconds that the client waits before it reconnects. */
  retry?: number;
}

/** Options for {@linkcode eventStream}. */
export interface EventStreamOptions extends ResponseInit {
  /**
   * A comment is sent after this many milliseconds of silence, so that proxies keep the connection.
   * @default {15000}
   */
  keepAlive?: number;
}

/**
 * A response of server-sent events. The source is read only as fast as the client reads, and is
 * ended when the client leaves.
 *
 * @example
 * ```ts
 * import { eventStream } from "@bulkhead/http";
 *
 * export default () => eventStream([{ event: "greeting", data: { hello: "world" } }]);
 * ```
 */
export function eventStream(
  source: AsyncIterable<ServerSentEvent> | Iterable<ServerSentEvent>,
  options: EventStreamOptions = {},
): Response {
  checkKeys("eventStream", options, ["keepAlive", "status", "statusText", "headers"]);
  const keepAlive = checkTime("keepAlive", options.keepAlive ?? 15_000);
  return respond(encode(source, formatEvent, keepAlive), "text/event-stream", options);
}

/**
 * A response with one line of JSON for each value.
 *
 * @example
 * ```ts
 * import { ndjson } from "@bulkhead/http";
 *
 * export default () => ndjson([{ id: 1 }, { id: 2 }]);
 * ```
 */
export function ndjson(
  source: AsyncIterable<unknown> | Iterable<unknown>,
  init: ResponseInit = {},
): Response {
  const line = (value: unknown) => `${JSON.stringify(value) ?? "null"}\n`;
  return respond(encode(source, line, Infinity), "application/x-ndjson", init);
}

/** Options for {@linkcode readNdjson}. */
export interface ReadNdjsonOptions {
  /**
   * The longest line, in bytes.
   * @default {1048576}
   */
  maxLine?: number;
}

/**
 * The values in a body of newline-delimited JSON, as they come. A line that is not JSON throws an
 * HttpError that gives its number: 400 for a request, 502 for a response.
 *
 * @example
 * ```ts
 * import { readNdjson } from "@bulkhead/http";
 *
 * for await (const row of readNdjson(new Response("1\n2\n"))) console.log(row);
 * ```
 */
export async function* readNdjson(
  message: Request | Response,
  options: ReadNdjsonOptions = {},
): AsyncGenerator<unknown, void> {
  checkKeys("readNdjson", options, ["maxLine"]);
  const maxLine = checkCount("maxLine", options.maxLine ?? 1 << 20);
  const of = message instanceof Request ? "request" : "response";
  const decoder = new TextDecoder();
  let line = "", size = 0, number = 0;

  function* finish(): Generator<unknown> {
    const text = line + decoder.decode();
    [line, size, number] = ["", 0, number + 1];
    if (text.trim() === "") return;
    let value: unknown;
    try {
      value = JSON.parse(text);
    } catch (cause) {
      const detail = `Cannot read line ${number} of the ${of} body: it is not JSON`;
      throw new HttpError(of === "request" ? 400 : 502, detail, { cause });
    }
    yield value;
  }

  for await (const chunk of message.body ?? []) {
    for (let start = 0; start < chunk.length;) {
      const end = chunk.indexOf(10, start);
      const part = chunk.subarray(start, end < 0 ? undefined : end);
      if ((size += part.length) > maxLine) throw new BodyLimitError(maxLine, of, "maxLine");
      line += decoder.decode(part, { stream: true });
      start += part.length + 1;
      if (end >= 0) yield* finish();
    }
  }
  yield* finish();
}

function respond(body: ReadableStream<Uint8Array>, type: string, init: ResponseInit): Response {
  const headers = new Headers(init.headers);
  // X-Accel-Buffering keeps nginx from holding the records back.
  const defaults = { "content-type": type, "cache-control": "no-cache", "x-accel-buffering": "no" };
  for (const [name, value] of Object.entries(defaults)) {
    if (!headers.has(name)) headers.set(name, value);
  }
  return new Response(body, { ...init, headers });
}

const EVENT_FIELDS = ["data", "event", "id", "retry"];

// HTML §9.2.6. @std's encoder leaves out the space after the colon, which loses a leading one.
function formatEvent(given: ServerSentEvent): string {
  // A message that was not wrapped in `{ data }` would go out as an empty event.
  if (Object(given) !== given || Object.keys(given).some((name) => !EVENT_FIELDS.includes(name))) {
    const wanted = `an object of ${EVENT_FIELDS.join(", ")}`;
    throw new TypeError(`Cannot send an event: got ${show(given)}, wanted ${wanted}`);
  }
  const { data, event, id, retry } = given;
  let text = "";
  for (const [name, value] of Object.entries({ event, id, retry })) {
    if (value === undefined) continue;
    if (/[\r\n\0]/.test(String(value))) {
      throw new TypeError(`Cannot send an event: its ${name} ${show(value)} is not one line`);
    }
    text += `${name}: ${value}\n`;
  }
  const payload = typeof data === "string" ? data : JSON.stringify(data);
  if (payload !== undefined) text += `data: ${payload.replace(/\r\n?|\n/g, "\ndata: ")}\n`;
  return `${text}\n`;
}

function encode<T>(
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
