/** Newline-delimited JSON, written and read. */
import { BodyLimitError } from "../layers/security/body_limit.ts";
import { checkCount, checkKeys } from "../util/options.ts";
import { HttpError } from "./http_error.ts";
import { encodeRecords, recordResponse } from "./record_stream.ts";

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
  return recordResponse(encodeRecords(source, line, Infinity), "application/x-ndjson", init);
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

  // Not @std's TextLineStream: it would hold a line of any length.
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
