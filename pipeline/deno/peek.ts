/** Cheap looks at a Request or Response. None of them consumes or changes it. */
import { isBytes } from "../util/realm.ts";
import { type HeaderList, type InnerMessage, type Layout, layout, slot } from "./layout.ts";

export type { HeaderList };

export const DEFAULT_TEXT_TYPE = "text/plain;charset=UTF-8";
const ENCODING_FIELDS = /^(content-encoding|content-length|transfer-encoding)$/i;

function inner(message: Request | Response, names: Layout): InnerMessage | undefined {
  return slot(message, message instanceof Response ? names.response : names.request);
}

/**
 * The body if it is unread and in memory, which saves a stream; null if there is none; undefined if
 * it must be read from `message.body`. Do not write to the bytes.
 */
export function wholeBody(message: Request | Response): string | Uint8Array | null | undefined {
  const names = layout();
  const parts = names && inner(message, names);
  if (!parts) return message.body === null ? null : undefined;
  const lazy = slot<string | null | undefined>(message, names.lazyBody);
  if (typeof lazy === "string") return lazy;
  const { body } = parts;
  if (body === null) return null;
  if (body.unusable()) return undefined;
  const whole = "body" in body.streamOrStatic ? body.streamOrStatic.body : body.source;
  return typeof whole === "string" || isBytes(whole) ? whole : undefined;
}

/**
 * False for a Request that was constructed without a signal, which saves making one and listening
 * to it. One of `Deno.serve`'s has none yet either, but has `onCancel`. Not for a subclass.
 */
export function mayAbort(request: Request): boolean {
  const names = layout();
  return !names || slot(request, names.madeSignal) !== undefined ||
    "onCancel" in inner(request, names)! || Object.hasOwn(request, "signal");
}

/** The size of a streamed body that is known all the same, such as a Blob's or a FormData's. */
export function streamLength(message: Request | Response): number | undefined {
  const names = layout();
  return (names && inner(message, names)?.body?.length) ?? undefined;
}

/**
 * The header fields to send, with names in any case, without building a Headers. Do not write to
 * the list. Fields about an encoding that the global `fetch` has undone are left out.
 */
export function headerList(message: Request | Response): Readonly<HeaderList> {
  const names = layout();
  const parts = names && inner(message, names);
  if (!parts) return [...message.headers];
  if (parts.bodyDecoded) return parts.headerList.filter(([name]) => !ENCODING_FIELDS.test(name));
  const type = slot<string | null | undefined>(message, names.lazyType) ??
    (typeof slot(message, names.lazyBody) === "string" ? DEFAULT_TEXT_TYPE : undefined);
  return type === undefined ? parts.headerList : [...parts.headerList, ["content-type", type]];
}

/** The first value of a field. `name` is in lower case. */
export function findHeader(headers: Readonly<HeaderList>, name: string): string | undefined {
  for (const field of headers) {
    if (field[0].length === name.length && field[0].toLowerCase() === name) return field[1];
  }
  return undefined;
}
