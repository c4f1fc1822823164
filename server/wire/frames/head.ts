/**
 * The text of Head frames: one item a line, since no item can hold a line feed (RFC 9110 §5.5).
 *
 *     request:   method, URL, remote address, features, route id, carried context, name, value, …
 *     response:  status, status text, name, value, …
 */
import { isAscii } from "node:buffer";
import type { HeaderList } from "../../../pipeline/deno/peek.ts";
import type { Carried } from "../../../pipeline/telemetry/carried.ts";
import { Flag, type Frame, Kind, NO_BYTES } from "./frame.ts";

/** A body up to this long travels with its head, so a slow client never holds a Worker for it. */
export const INLINE_BODY = 65536;

export type Whole = string | Uint8Array;

export function writeFields(fields: Iterable<readonly [string, string]>): string {
  let text = "";
  for (const field of fields) text += "\n" + field[0] + "\n" + field[1];
  return text;
}

/** Reads what `writeFields` wrote, which starts at `at`. */
export function readFields(text: string, at = 0): HeaderList {
  const fields: HeaderList = [];
  while (at < text.length) {
    const middle = lineEnd(text, at + 1);
    const end = lineEnd(text, middle + 1);
    fields.push([text.slice(at + 1, middle), text.slice(middle + 1, end)]);
    at = end;
  }
  return fields;
}

function lineEnd(text: string, from: number): number {
  const end = text.indexOf("\n", from);
  return end < 0 ? text.length : end;
}

/** A Head frame. A `body` of undefined follows in Data frames. */
export function headFrame(
  id: number,
  head: string,
  body: Whole | null | undefined,
  flags = 0,
): Frame {
  const isText = typeof body === "string";
  flags |= isText ? Flag.Text : body ? Flag.Bytes : body === undefined ? Flag.Stream : 0;
  const bytes = isText || !body ? NO_BYTES : body;
  return {
    kind: Kind.Head,
    id,
    flags,
    value: head.length,
    text: isText ? head + body : head,
    bytes,
  };
}

/**
 * The same for a response, whose body arrives as a string if it is ASCII. The listener's strings die
 * young, where a buffer for each page would bring on full collections.
 */
export function responseFrame(id: number, head: string, body: Whole | null, flags: number): Frame {
  if (typeof body === "string" || !body || !isAscii(body)) return headFrame(id, head, body, flags);
  flags |= Flag.Text;
  const value = head.length;
  return { kind: Kind.Head, id, flags, value, text: head, bytes: NO_BYTES, moreText: body };
}

/** The body that came with a head: the inverse of `headFrame`. */
export function inlineBody({ flags, text, value, bytes }: Frame): Whole | null | undefined {
  if (flags & Flag.Text) return text.slice(value);
  if (flags & Flag.Bytes) return bytes.length > 0 ? bytes : new Uint8Array(0);
  return flags & Flag.Stream ? undefined : null;
}

export function writeRequestHead(
  request: Request,
  fields: Readonly<HeaderList>,
  from: Deno.Addr,
  features: number,
  routeId: number,
  carried: Carried | undefined,
): string {
  const address = from.transport === "tcp" && !from.hostname.includes("\n")
    ? from.port + " " + from.hostname
    : JSON.stringify(from);
  return request.method + "\n" + request.url + "\n" + address + "\n" + features + "\n" + routeId +
    "\n" +
    (carried ? JSON.stringify(carried) : "") + writeFields(fields);
}

/** A request's head. Beyond the method and URL, only what is asked for is parsed. */
export class RequestHead {
  readonly method: string;
  readonly url: string;
  readonly #text: string;
  readonly #rest: number;

  constructor({ text, value }: Frame) {
    const first = text.indexOf("\n");
    this.#text = text.slice(0, value);
    this.#rest = text.indexOf("\n", first + 1);
    this.method = text.slice(0, first);
    this.url = text.slice(first + 1, this.#rest);
  }

  get remoteAddr(): Deno.Addr {
    const line = this.#line(0);
    if (line.startsWith("{")) return JSON.parse(line);
    return { transport: "tcp", hostname: line.slice(line.indexOf(" ") + 1), port: parseInt(line) };
  }

  get features(): number {
    return Number(this.#line(1));
  }

  get routeId(): number {
    return Number(this.#line(2));
  }

  get carried(): Carried | undefined {
    const line = this.#line(3);
    return line ? JSON.parse(line) : undefined;
  }

  get headers(): HeaderList {
    return readFields(this.#text, this.#skip(4));
  }

  #skip(lines: number): number {
    let at = this.#rest;
    while (lines-- > 0) at = lineEnd(this.#text, at + 1);
    return at;
  }

  #line(index: number): string {
    return this.#text.slice(this.#skip(index) + 1, this.#skip(index + 1));
  }
}

export function writeResponseHead(response: Response, fields: Readonly<HeaderList>): string {
  return response.status + "\n" + response.statusText + writeFields(fields);
}

export interface WireResponseHead {
  status: number;
  statusText: string;
  headers: HeaderList;
}

export function readResponseHead({ text, value }: Frame): WireResponseHead {
  const head = text.slice(0, value);
  const first = head.indexOf("\n");
  const second = lineEnd(head, first + 1);
  return {
    status: Number(head.slice(0, first)),
    statusText: head.slice(first + 1, second),
    headers: readFields(head, second),
  };
}
