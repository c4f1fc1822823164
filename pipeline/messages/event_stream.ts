import { checkKeys, checkTime, show } from "../util/options.ts";
import { encodeRecords, recordResponse } from "./record_stream.ts";

/** One server-sent event. */
export interface ServerSentEvent {
  /** Text as it is; anything else as JSON. An `event` without it is sent with empty data. */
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
  return recordResponse(
    encodeRecords(source, formatEvent, keepAlive),
    "text/event-stream",
    options,
  );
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
  // A client ignores a `retry` that is not all digits.
  const wait = typeof retry === "number" && retry >= 0 ? Math.round(retry) : retry;
  let text = "";
  for (const [name, value] of Object.entries({ event, id, retry: wait })) {
    if (value === undefined) continue;
    if (/[\r\n\0]/.test(String(value))) {
      throw new TypeError(`Cannot send an event: its ${name} ${show(value)} is not one line`);
    }
    text += `${name}: ${value}\n`;
  }
  // A client dispatches only a block that has a data line. One of `id` or `retry` alone is no event.
  const none = event === undefined && data === undefined ? undefined : "";
  const payload = typeof data === "string" ? data : JSON.stringify(data) ?? none;
  if (payload !== undefined) text += `data: ${payload.replace(/\r\n?|\n/g, "\ndata: ")}\n`;
  return `${text}\n`;
}
