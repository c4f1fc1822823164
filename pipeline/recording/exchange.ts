/** An exchange as it is held in memory, for recording and for replay. */
import type { HeaderList } from "../deno/peek.ts";
import { readUpTo } from "../messages/body.ts";
import { invalidRequest } from "../messages/client_error.ts";
import { copyHeaders } from "../messages/copy.ts";
import { HOP_BY_HOP } from "../messages/fields.ts";

/** Bytes as text, one character each, so that one search serves text and binary alike. */
export type ByteString = string;

export interface RecordedRequest {
  method: string;
  url: string;
  headers: HeaderList;
  body: ByteString;
}

export interface RecordedResponse {
  status: number;
  statusText: string;
  headers: HeaderList;
  body: ByteString;
  trailers: HeaderList;
  /** Whether the body broke off, or its reader left before the end. */
  incomplete: boolean;
}

export interface RecordedExchange {
  request: RecordedRequest;
  response: RecordedResponse;
}

export interface Recording {
  /** The origin of the recorded target, against which a path is resolved. */
  origin: string | undefined;
  exchanges: RecordedExchange[];
}

// A recording is read into memory whole, and is meant to be committed.
export const MAX_BODY = 32 * 1024 * 1024;

export function toByteString(bytes: Uint8Array): ByteString {
  return atob(bytes.toBase64());
}

export function fromByteString(text: ByteString): Uint8Array<ArrayBuffer> {
  return Uint8Array.fromBase64(btoa(text));
}

export function utf8Of(text: string): ByteString {
  return toByteString(new TextEncoder().encode(text));
}

export function percentDecode(text: ByteString): ByteString {
  return text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}

/** The fields that describe the message, and not the connection that it took. */
export function endToEnd(headers: Headers): HeaderList {
  return [...headers].filter(([name]) => !HOP_BY_HOP.includes(name));
}

/** Reads a request, body and all. What differs from one run to the next is made uniform. */
export async function readRequest(
  request: Request,
): Promise<{ recorded: RecordedRequest; bytes: Uint8Array }> {
  const headers = copyHeaders(request);
  headers.delete("content-length");
  const { bytes, complete } = await readUpTo(request, MAX_BODY);
  if (!complete) throw invalidRequest(`its body exceeds ${MAX_BODY} bytes, a recording's limit`);
  let body = toByteString(bytes);
  const type = headers.get("content-type") ?? "";
  const boundary = /^multipart\/.*?\bboundary="?([^";]+)/i.exec(type)?.[1];
  if (boundary) {
    headers.set("content-type", type.replace(/(?<=\bboundary="?)[^";]+/i, "BOUNDARY"));
    body = body.replaceAll(`--${boundary}`, "--BOUNDARY");
  }
  const url = new URL(request.url);
  url.username = url.password = url.hash = "";
  const { method } = request;
  return { recorded: { method, url: url.href, headers: endToEnd(headers), body }, bytes };
}
