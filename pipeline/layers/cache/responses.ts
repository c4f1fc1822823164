/** The responses that the cache gives, each with its Cache-Status (RFC 9211). */
import { lentResponse } from "../../deno/lent_response.ts";
import type { HeaderList } from "../../deno/peek.ts";
import { type Bytes, closeByteStream, receivedResponse } from "../../deno/response.ts";
import { precondition } from "../../messages/conditional.ts";
import { editHeaders } from "../../messages/copy.ts";
import { problem } from "../../messages/http_error.ts";
import { rangeOf } from "../../messages/range.ts";
import type { Entry, Head } from "./entry.ts";
import type { Query } from "./query.ts";

const NAME = "Bulkhead";
/** A longer body is copied out piece by piece, so a slow reader holds little of its own. */
const WHOLE_BODY = 2 ** 18;
/** The size of those pieces. */
export const SLICE = 65536;
const EMPTY_STATUSES = [204, 205];

/** Says what the cache did with a response that it passes on. */
export function withStatus(response: Response, parameters: string): Response {
  // The server refuses anything else, and names what the handler returned.
  if (!(response instanceof Response)) return response;
  return editHeaders(
    response,
    (headers) => headers.append("cache-status", `${NAME}; ${parameters}`),
  );
}

/** Answers from an entry, with its age at `now`. */
export function fromEntry(query: Query, entry: Entry, now: number, parameters: string): Response {
  const age = Math.floor(Math.max(now - entry.born, 0) / 1000);
  const ttl = Math.floor(entry.lifetime / 1000) - age;
  const fields = copyOf(entry.headers);
  fields.push(["age", `${age}`], ["cache-status", `${NAME}; ${parameters}; ttl=${ttl}`]);
  return present(query, entry, fields, entry.body);
}

/** Answers with a stored body that the origin has just validated, under the new `head`. */
export function fromValidated(query: Query, head: Head, body: Bytes, parameters: string): Response {
  const fields = copyOf(head.headers);
  fields.push(["cache-status", `${NAME}; ${parameters}`]);
  return present(query, head, fields, body);
}

/** A Response changes its list, and the pairs in it, in place. */
function copyOf(headers: Readonly<HeaderList>): HeaderList {
  return headers.map((field) => [field[0], field[1]]);
}

function present(query: Query, head: Head, fields: HeaderList, body: Bytes): Response {
  if (head.status !== 200 || !(query.isConditional || query.hasRange)) {
    return build(query, head, fields, body);
  }
  const { headers: asked, method } = query.request;
  const headers = new Headers(fields);
  const unchanged = notModified(asked, headers);
  if (unchanged) return unchanged;
  const range = method === "GET" ? rangeOf(asked, headers, body.length) : undefined;
  if (!range) return build(query, head, fields, body);
  const [start, end] = range;
  if (start >= end) {
    const response = problem(416, undefined, {
      headers: { "content-range": `bytes */${body.length}` },
    });
    response.headers.set("cache-status", headers.get("cache-status")!);
    return response;
  }
  headers.set("content-range", `bytes ${start}-${end - 1}/${body.length}`);
  headers.set("content-length", `${end - start}`);
  // RFC 9530 §2: it is the digest of the whole.
  headers.delete("content-digest");
  const partial = { status: 206, statusText: "", url: head.url };
  return build(query, partial, [...headers], body.subarray(start, end));
}

/** RFC 9111 §4.3.2: Date stands in for a Last-Modified that is missing. */
function notModified(asked: Headers, headers: Headers): Response | undefined {
  if (headers.has("last-modified")) return precondition(asked, headers);
  const dated = new Headers([...headers, ["last-modified", headers.get("date") ?? ""]]);
  const response = precondition(asked, dated);
  response?.headers.delete("last-modified");
  return response;
}

function build(
  query: Query,
  { status, statusText, url }: Omit<Head, "headers">,
  headers: HeaderList,
  bytes: Bytes,
): Response {
  const head = { status, statusText, headers };
  if (EMPTY_STATUSES.includes(status)) return receivedResponse(head, null, url);
  const isHead = query.request.method === "HEAD";
  if (!isHead && bytes.length <= WHOLE_BODY) return lentResponse(head, bytes, url);
  if (!headers.some(([name]) => name === "content-length")) {
    headers.push(["content-length", `${bytes.length}`]);
  }
  return receivedResponse(head, isHead ? null : slices(bytes), url);
}

function slices(bytes: Bytes): ReadableStream<Uint8Array> {
  let at = 0;
  return new ReadableStream({
    type: "bytes",
    pull(controller) {
      controller.enqueue(bytes.slice(at, at += SLICE));
      if (at >= bytes.length) closeByteStream(controller);
    },
  });
}
