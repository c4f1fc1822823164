/**
 * Reads the text of a response head. Fields are read as leniently as browsers read them. Framing is
 * strict, and a head that needed more than a harmless repair rules out reuse of the connection.
 */
import type { HeaderList } from "../deno/peek.ts";
import { isSpace, isToken, listOf, trimSpace } from "../messages/field_syntax.ts";
import { show } from "../util/options.ts";

/** A status line and header fields. Over HTTP/1.1 the fields keep their case and order. */
export interface ResponseHead {
  /** From 100 to 999. */
  status: number;
  /** Empty over HTTP/2. */
  statusText: string;
  /** One pair for each field line. Values are Latin-1. */
  headers: [name: string, value: string][];
}

/** A head, and what it says about the bytes after it. */
export interface ParsedHead {
  head: ResponseHead;
  /** The body's length, or what ends it. */
  framing: number | "chunked" | "close";
  /** Whether the connection can carry another exchange. */
  persistent: boolean;
  /** The server's Keep-Alive timeout, in milliseconds. */
  hint: number | undefined;
}

const STATUS_LINE = /^HTTP\/1\.(\d) +([1-9]\d\d)(?:[ \t]([^\r\n\0]*))?\r*\n/;
const FRAMING_FIELD = /^(content-length|transfer-encoding)$/i;

/** The bytes are no response, or too large a one. */
export class ParseError extends Error {
  constructor(readonly code: "INVALID_RESPONSE" | "HEADERS_TOO_LARGE", why: string) {
    super(why);
  }
}

export function invalid(why: string): ParseError {
  return new ParseError("INVALID_RESPONSE", why);
}

export function notHttp(text: string): ParseError {
  return invalid(`got ${show(text.split("\n", 1)[0])}, wanted an HTTP/1.1 status line`);
}

/**
 * Parses a head that ends in its empty line. `method` is the request's. A `local` head is an app's
 * own, so a length beside Transfer-Encoding smuggles nothing, and a bad length is a bug to report.
 */
export function parseHead(text: string, method: string, local: boolean): ParsedHead {
  const line = STATUS_LINE.exec(text);
  if (!line) throw notHttp(text);
  const headers: HeaderList = [];
  const clean = parseFields(text, line[0].length, headers);
  const status = Number(line[2]);
  const head = { status, statusText: trimSpace(line[3] ?? ""), headers };
  const parsed: ParsedHead = { head, framing: "close", persistent: clean, hint: undefined };

  let length: string | undefined;
  let codings: string | undefined;
  let kept = line[1] !== "0";
  for (const field of headers) {
    // Only names of these lengths matter here, and the rest are spared `toLowerCase`.
    const size = field[0].length;
    if (size !== 10 && size !== 14 && size !== 17) continue;
    const name = field[0].toLowerCase();
    const value = field[1];
    if (name === "content-length") length = length === undefined ? value : `${length},${value}`;
    else if (name === "transfer-encoding") codings = `${codings ?? ""},${value}`;
    else if (name === "keep-alive") parsed.hint = hintOf(value);
    else if (name === "connection" && value === "keep-alive") kept = true;
    else if (name === "connection") {
      const options = listOf(value);
      kept ||= options.includes("keep-alive");
      parsed.persistent &&= !options.includes("close");
    }
  }

  // RFC 9112 §6.3, rule by rule.
  const tunnel = method === "CONNECT" && status < 300;
  if (status < 200 || status === 204 || status === 304 || method === "HEAD" || tunnel) {
    parsed.framing = 0;
    // A 204 that announces a body may send one, which would be taken for the next response.
    if (status === 204 && (codings !== undefined || (length ?? "0") !== "0")) kept = false;
  } else if (codings !== undefined) {
    const named = listOf(codings).filter((coding) => coding !== "");
    const last = named.findLast((coding) => coding !== "identity");
    if (length !== undefined && !(local && last === "chunked")) {
      if (last !== undefined && !local) {
        throw invalid("it has both Transfer-Encoding and Content-Length");
      }
      parsed.framing = lengthOf(length, head, local);
    } else if (last === "chunked") parsed.framing = "chunked";
    // Passing over "identity" is a guess, and HTTP/1.0 has no transfer codings (RFC 9112 §6.1).
    if (named.at(-1) !== "chunked" || line[1] === "0") kept = false;
  } else if (length !== undefined) {
    parsed.framing = lengthOf(length, head, local);
  }
  parsed.persistent &&= kept && parsed.framing !== "close";
  return parsed;
}

/** Adds the field lines from `start` on to `fields`. False if a doubtful repair was needed. */
export function parseFields(text: string, start: number, fields: HeaderList): boolean {
  if (text.includes("\0")) throw invalid("a header field has a NUL");
  let clean = true;
  for (let next; (next = text.indexOf("\n", start) + 1) > 0; start = next) {
    let end = next - 1;
    while (end > start && text.charCodeAt(end - 1) === 0x0d) end--;
    if (end === start) break;
    let line = text.slice(start, end);
    if (line.includes("\r")) {
      // RFC 9112 §2.2: a bare CR is a space.
      line = line.replaceAll("\r", " ");
      clean = false;
    }
    if (isSpace(line.charCodeAt(0))) {
      // RFC 9112 §5.2: so is a fold.
      const field = fields.at(-1);
      const more = trimSpace(line);
      if (field && more) field[1] += field[1] ? ` ${more}` : more;
      clean &&= field !== undefined && !FRAMING_FIELD.test(field[0]);
      continue;
    }
    const colon = line.indexOf(":");
    let name = colon < 0 ? "" : line.slice(0, colon);
    if (!isToken(name)) {
      // Space before the colon is dropped (RFC 9112 §5.1), and a line that is no field is skipped.
      clean = false;
      if (!isToken(name = trimSpace(name))) continue;
    }
    fields.push([name, trimSpace(line, colon + 1)]);
  }
  return clean;
}

/** Fetch §3.4, "extract a length". The field is left fit to be forwarded (RFC 9110 §8.6). */
function lengthOf(text: string, head: ResponseHead, local: boolean): number | "close" {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  const [first = "", ...others] = text.split(",").map((value) => trimSpace(value));
  if (others.some((value) => value !== first)) {
    throw invalid(`its Content-Length values conflict: ${show(text)}`);
  }
  head.headers = head.headers.filter(([name]) => name.toLowerCase() !== "content-length");
  if (!/^\d+$/.test(first)) {
    if (local) throw invalid(`got Content-Length ${show(text)}, wanted a whole number`);
    return "close";
  }
  if (!Number.isSafeInteger(Number(first))) throw invalid("its Content-Length is too large");
  head.headers.push(["content-length", first]);
  return Number(first);
}

function hintOf(value: string): number | undefined {
  const seconds = /(?:^|[\s,])timeout=(\d{1,9})/i.exec(value)?.[1];
  return seconds === undefined ? undefined : Number(seconds) * 1000;
}
