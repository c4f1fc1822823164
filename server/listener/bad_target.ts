import type { RequestLine } from "../../pipeline/deno/request.ts";

// RFC 3986 §3.2.2 and §3.2.3. With anything more, part of the Host would pass for the path.
const AUTHORITY = /^(\[[\da-f:.]+\]|[\w.~%!$&'()*+,;=-]+)(:\d*)?$/i;
const ORIGIN = /^[a-z][a-z\d+]*:\/\/([^/?#]*)\/?/i;

/** The last of each that was valid. Nearly every request repeats them, which saves parsing a URL. */
let lastHost: string | undefined;
let lastOrigin = "http://localhost/";

/** Why a request's target cannot be trusted (RFC 9112 §3.2), if so. */
export function badTarget({ url, headers }: RequestLine): string | undefined {
  let host: string | undefined;
  for (const field of headers) {
    if (field[0].length !== 4 || field[0].toLowerCase() !== "host") continue;
    if (host !== undefined) return "The request has more than one Host";
    host = field[1];
  }
  if (host !== undefined && host !== lastHost) {
    if (!AUTHORITY.test(host) || !URL.canParse(`http://${host}`)) return "The Host is not valid";
    lastHost = host;
  }
  if (url.startsWith(lastOrigin)) return undefined;
  const [origin, authority = ""] = ORIGIN.exec(url) ?? [];
  if (!AUTHORITY.test(authority) || !URL.canParse(url)) return "The URL is not valid";
  if (origin!.endsWith("/")) lastOrigin = origin!;
  return undefined;
}
