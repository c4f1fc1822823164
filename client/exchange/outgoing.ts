/** Turns what a caller gave into a request that is safe to put on a wire, or refuses it. */
import {
  DEFAULT_TEXT_TYPE,
  findHeader,
  type HeaderList,
  headerList,
  streamLength,
  wholeBody,
} from "../../pipeline/deno/peek.ts";
import { blobSource } from "../../pipeline/deno/response.ts";
import { toBytes } from "../../pipeline/messages/body.ts";
import { invalidRequest } from "../../pipeline/messages/client_error.ts";
import { isToken, listOf, trimSpace } from "../../pipeline/messages/field_syntax.ts";
import { IDEMPOTENT } from "../../pipeline/messages/methods.ts";
import type { TrailerSource } from "../../pipeline/messages/trailers.ts";
import { show } from "../../pipeline/util/options.ts";
import { isBytes } from "../../pipeline/util/realm.ts";

/** A body, and what it says of itself. */
export interface Content {
  body: Uint8Array | Blob | ReadableStream<Uint8Array>;
  length: number | undefined;
  type?: string | undefined;
}

// RFC 9110 §8.6: these state a length even when they have no content.
const EXPECTS_CONTENT = new Set(["POST", "PUT", "PATCH", "QUERY"]);
const PLAIN_TARGET = /^[!"$-~]+$/;
const BAD_VALUE = /[\0\r\n\u0100-\uffff]/;

/** A request that has been checked. It does not say how it is framed, nor where it goes. */
export class Outgoing {
  readonly method: string;
  readonly path: string;
  /** In the caller's case and order. Host is here only if the caller gave one. */
  readonly headers: HeaderList = [];
  readonly body: Content["body"] | null;
  /** Undefined if the body is sent in chunks. */
  readonly length: number | undefined;
  readonly trailers: TrailerSource | undefined;
  readonly idempotent: boolean;
  host: string | undefined;
  expectsContinue = false;
  /** Whether the caller asked for the connection to be closed afterwards. */
  closes = false;
  /** Whether a 101, or a 2xx to CONNECT, hands the socket over. */
  tunnel = false;
  #declared: number | undefined;
  #chunked = false;

  constructor(
    method: string,
    path: string,
    headers: HeadersInit | Readonly<HeaderList> | undefined,
    content: Content | null,
    options: { idempotent?: boolean | undefined; trailers?: TrailerSource | undefined },
  ) {
    this.method = method = checkMethod(method);
    this.path = checkTarget(method, path);
    this.trailers = options.trailers;
    this.idempotent = options.idempotent ?? IDEMPOTENT.includes(method);
    if (headers) this.#addAll(headers);
    if (content?.type && findHeader(this.headers, "content-type") === undefined) {
      this.headers.push(["content-type", content.type]);
    }

    const declared = this.#declared;
    const known = content ? content.length : 0;
    if (declared !== undefined && known !== undefined && declared !== known) {
      throw invalidRequest(`its body has ${known} bytes, but its Content-Length is ${declared}`);
    }
    this.body = content?.body ?? null;
    this.length = declared ?? (this.#chunked && content ? undefined : known);
    this.expectsContinue &&= this.length !== 0;
    const states = content !== null || EXPECTS_CONTENT.has(method);
    if (declared === undefined && this.length !== undefined && states) {
      this.headers.push(["content-length", String(this.length)]);
    }
  }

  /** Whether sending it twice is both possible and harmless. */
  get repeatable(): boolean {
    return this.idempotent && !(this.body instanceof ReadableStream);
  }

  #addAll(headers: HeadersInit | Readonly<HeaderList>): void {
    if (typeof headers !== "object") {
      throw invalidRequest(`got headers ${show(headers)}, wanted Headers, pairs or a record`);
    }
    if (!(Symbol.iterator in headers)) {
      for (const name of Object.keys(headers)) this.#add(name, headers[name]!);
      return;
    }
    for (const pair of headers as Iterable<string[]>) {
      if (typeof pair === "object" && pair?.length === 2) this.#add(pair[0]!, pair[1]!);
      else throw invalidRequest("one of its headers is not a pair of name and value");
    }
  }

  #add(name: string, given: string): void {
    if (typeof name !== "string" || !isToken(name)) {
      throw invalidRequest(`got header name ${show(name)}, wanted an HTTP token`);
    }
    // The value is not quoted: it may be a credential.
    if (given === undefined || BAD_VALUE.test(given = String(given))) {
      throw invalidRequest(`header ${name} is undefined, or has a CR, LF, NUL or non-Latin-1 text`);
    }
    const value = trimSpace(given);
    switch (name.toLowerCase()) {
      case "host":
        if (this.host !== undefined) throw invalidRequest("it has two Host headers");
        this.host = value;
        break;
      case "content-length":
        if (this.#declared !== undefined || !/^\d{1,15}$/.test(value)) {
          throw invalidRequest(`got Content-Length ${show(value)}, wanted one whole number`);
        }
        this.#declared = Number(value);
        break;
      case "transfer-encoding":
        if (value.toLowerCase() !== "chunked") {
          throw invalidRequest(`got Transfer-Encoding ${show(value)}, wanted chunked or none`);
        }
        this.#chunked = true;
        return;
      case "connection":
        this.closes ||= listOf(value).includes("close");
        break;
      case "expect":
        this.expectsContinue ||= listOf(value).includes("100-continue");
    }
    this.headers.push([name, value]);
  }
}

function checkMethod(method: string): string {
  if (IDEMPOTENT.includes(method) || EXPECTS_CONTENT.has(method)) return method;
  if (typeof method !== "string" || !isToken(method)) {
    throw invalidRequest(`got method ${show(method)}, wanted an HTTP token`);
  }
  // Fetch §2.2.1 normalises these, but for CONNECT, which must not slip past its own checks.
  return /^(delete|get|head|options|post|put|connect)$/i.test(method)
    ? method.toUpperCase()
    : method;
}

function checkTarget(method: string, path: string): string {
  if (method === "CONNECT") {
    if (/^(\[[\da-f:.]+\]|[\w.-]+):\d{1,5}$/i.test(path)) return path;
    throw invalidRequest(`got CONNECT target ${show(path)}, wanted host:port`);
  }
  if (typeof path !== "string" || (path[0] !== "/" && !(path === "*" && method === "OPTIONS"))) {
    throw invalidRequest(`got path ${show(path)}, wanted one that begins with a slash`);
  }
  if (PLAIN_TARGET.test(path)) return path;
  if (/[\0\r\n]/.test(path)) throw invalidRequest(`its path has a CR, LF or NUL: ${show(path)}`);
  return path.split("#", 1)[0]!.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent);
}

/** The content of any BodyInit. Bytes are copied, so the caller may use its own again at once. */
export function contentOf(body: BodyInit | null | undefined): Content | null {
  if (body === undefined || body === null) return null;
  if (typeof body === "string") return inMemory(toBytes(body), DEFAULT_TEXT_TYPE);
  if (isBytes(body)) return inMemory(new Uint8Array(body));
  if (body instanceof Blob) return { body, length: body.size, type: body.type };
  const carrier = new Response(body);
  return { ...contentOfMessage(carrier)!, type: findHeader(headerList(carrier), "content-type") };
}

/** The content of a message, which stays unread until it is sent. */
export function contentOfMessage(message: Request | Response): Content | null {
  const whole = wholeBody(message);
  if (whole !== undefined) return whole === null ? null : inMemory(toBytes(whole));
  const blob = blobSource(message);
  if (blob) return { body: blob, length: blob.size };
  const body = message.body!;
  if (body.locked || message.bodyUsed) throw invalidRequest("its body has already been used");
  return { body, length: streamLength(message) };
}

function inMemory(body: Uint8Array, type?: string): Content {
  return { body, length: body.length, type };
}
