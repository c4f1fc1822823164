import { receivedResponse } from "../deno/response.ts";
import { ClientError, invalidRequest, messageOf } from "../messages/client_error.ts";
import { setTrailers } from "../messages/trailers.ts";
import { fetchOf, type Pipe, pipeline } from "../pipeline.ts";
import type { Handler } from "../types.ts";
import {
  fromByteString,
  readRequest,
  type RecordedExchange,
  type RecordedRequest,
  type Recording,
} from "./exchange.ts";
import { parseRecording } from "./file_format.ts";
import { closest, difference } from "./matching.ts";
import { pathOf } from "./record.ts";
import { REDACTED_HOST, Redactor } from "./redactor.ts";

/**
 * Answers from a file that {@linkcode record} wrote, with no network. A request must have the
 * method, URL and body of a recorded one, and fails with an `InvalidRequestError` if it has not.
 * Equal requests get their responses in the recorded order; only a GET or HEAD may repeat the last.
 *
 * @example
 * ```ts
 * import { replay } from "@bulkhead/http/testing";
 *
 * await using api = replay("users.json");
 * console.log(await (await api.fetch("/users/1")).json());
 * ```
 */
export function replay(file: string | URL): Pipe {
  const path = pathOf(file);
  const { origin, exchanges } = load(path);
  const used = new Set<RecordedExchange>();

  const replay: Handler = async (request, context) => {
    const { recorded: live } = await readRequest(request);
    request.signal.throwIfAborted();
    context.signal.throwIfAborted();
    const repeats = live.method === "GET" || live.method === "HEAD";
    const matches = exchanges.filter((exchange) =>
      (repeats || !used.has(exchange)) && !difference(exchange.request, live)
    );
    const best = closest(matches, live);
    const exchange = best.find((one) => !used.has(one)) ?? best.at(-1);
    if (!exchange) throw notRecorded(live, exchanges, path);
    used.add(exchange);
    return responseOf(exchange, live.url, path);
  };
  const pipe = pipeline().to(Object.assign(replay, { origin }));
  if (!origin?.endsWith(`//${REDACTED_HOST}`)) return pipe;
  // The caller knows the host that the file does not.
  return Object.freeze({ ...pipe, fetch: fetchOf(pipe, origin, () => true) });
}

function load(path: string): Recording {
  try {
    return parseRecording(Deno.readFileSync(path));
  } catch (cause) {
    const missing = cause instanceof Deno.errors.NotFound;
    const why = missing ? "there is no such file; make it with record()" : messageOf(cause);
    throw new TypeError(`Cannot replay ${path}: ${why}`, { cause });
  }
}

function responseOf({ request, response }: RecordedExchange, url: string, path: string): Response {
  const { status, statusText, trailers, incomplete } = response;
  const bytes = fromByteString(response.body);
  const headers = new Headers(response.headers);
  const bodiless = request.method === "HEAD" || [204, 205, 304].includes(status);
  if (!bodiless && !incomplete) headers.set("content-length", String(bytes.length));
  const body = bodiless ? null : incomplete ? brokenOff(bytes, url, path) : bytes;
  const made = receivedResponse({ status, statusText, headers: [...headers] }, body, url);
  return trailers.length > 0 ? setTrailers(made, () => trailers) : made;
}

function brokenOff(bytes: Uint8Array, url: string, path: string): ReadableStream<Uint8Array> {
  const { origin } = new URL(url);
  const why = `${path} has only the first ${bytes.length} bytes of its body`;
  return ReadableStream.from(function* () {
    if (bytes.length > 0) yield bytes;
    const message = `Cannot read response from ${origin}: ${why}`;
    throw new ClientError(message, { code: "SOCKET_LOST", origin, sent: true });
  }());
}

/** It is an invalid request, so that `retry` and `circuitBreaker` do not hide it. */
function notRecorded(live: RecordedRequest, exchanges: RecordedExchange[], path: string): Error {
  const asked = `${live.method} ${new Redactor().url(live.url)}`;
  const why = `${asked} was not recorded in ${path}: ${nearest(live, exchanges)}`;
  return invalidRequest(why, new URL(live.url).origin);
}

function nearest(live: RecordedRequest, exchanges: RecordedExchange[]): string {
  const parts = exchanges.map(({ request }) => difference(request, live));
  const count = parts.filter((part) => part === undefined).length;
  if (count > 0) return `it is there ${count === 1 ? "once" : `${count} times`}, and no more often`;
  // The later the part, the more of the request agrees.
  for (const wanted of ["header", "body", "query", "method", "origin"]) {
    const at = parts.findIndex((part) => part?.endsWith(wanted));
    if (at < 0) continue;
    const { method, url } = exchanges[at]!.request;
    return `the nearest is exchanges[${at}], ${method} ${url}, which has another ${parts[at]}`;
  }
  return "no request there has that path";
}
