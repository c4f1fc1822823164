/** The cookie of `affinity: "cookie"`. Its value is only a key, so a made-up one does no harm. */
import { type HeaderList, headerList } from "../../../pipeline/deno/peek.ts";
import { hash } from "./affinity.ts";

const NAME = "bulkhead-affinity";
const VALUE = /(?:^|[;,] *)bulkhead-affinity=([^;,]*)/;
/** It must outlast the app's own cookies. No browser keeps one for over 400 days. */
const ATTRIBUTES = `Path=/; Max-Age=${400 * 86_400}; HttpOnly; SameSite=Lax`;
/** `private` that lists fields leaves the rest of the response to be stored (RFC 9111 §5.2.2.7). */
const UNSHARED = /(^|,)\s*(private|no-store)\s*(,|$)/i;
const SHARED = /(^|,)\s*(public|s-maxage|max-age="?0*[1-9]|stale-)/i;
/** A CDN goes by these, whatever Cache-Control says (RFC 9213). */
const TARGETED = /-cache-control$|^surrogate-control$|^x-accel-expires$/;

export function cookieKey(request: Request): string | undefined {
  for (const [name, value] of headerList(request)) {
    const key = name.length === 6 && name.toLowerCase() === "cookie" && VALUE.exec(value)?.[1];
    if (key) return key;
  }
  return undefined;
}

/** For each place in a row, a cookie that leads there. All its clients get the same one. */
export function cookiesFor(size: number): string[] {
  const cookies: string[] = Array(size).fill("");
  for (let left = size; left > 0;) {
    const key = crypto.randomUUID().slice(-12);
    const place = hash(key) % size;
    if (!cookies[place]) left--;
    cookies[place] = `${NAME}=${key}; ${ATTRIBUTES}`;
  }
  return cookies;
}

/**
 * Adds the cookie to a response's `fields`, unless the client has one or the response is meant for
 * shared caches. One that says nothing of them may be stored all the same (RFC 9111 §4.2.2), so it is
 * marked `private`.
 */
export function addCookie(fields: HeaderList, cookie: string, request: Request): void {
  if (cookieKey(request) !== undefined) return;
  let control = "";
  let hasDate = false;
  let setsCookie = false;
  for (const [field, value] of fields) {
    const name = field.toLowerCase();
    if (name === "cache-control") control += `,${value}`;
    else if (name === "expires" || name === "last-modified") hasDate = true;
    else if (name === "set-cookie") setsCookie = true;
    else if (TARGETED.test(name) && !UNSHARED.test(value)) return;
  }
  if (!UNSHARED.test(control)) {
    if (control ? SHARED.test(control) : hasDate && !setsCookie) return;
    fields.push(["cache-control", "private"]);
  }
  fields.push(["set-cookie", cookie]);
}
