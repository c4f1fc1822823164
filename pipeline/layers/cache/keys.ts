/**
 * What a response is stored under (RFC 9111 §2 and §4.1).
 *
 * Invariant: two requests have one key only if the part below cannot tell them apart by their URL,
 * their site or the fields that Vary names. So a key is made of what the origin gets, and a `proxy`
 * or a client below writes some of that from the context.
 */
import type { HeaderList } from "../../deno/peek.ts";
import type { Flow } from "../../flow.ts";
import { HOP_BY_HOP, tokens } from "../../messages/fields.ts";
import { originOf, requestTarget } from "../../messages/url.ts";
import {
  type Carried,
  CARRIED_FIELDS,
  carriedHeaders,
  readCarried,
} from "../../telemetry/carried.ts";

// Proxies, ours and others, write each of these from the client's address or from one another.
const ADDRESS_FIELDS = ["forwarded", "x-forwarded-for", "x-real-ip"];

/** The URL of a request's resource. A mount's prefix may be all that parts one tenant from another. */
export function resourceOf(url: string, flow: Flow): string {
  if (flow.mount === "") return url;
  const { original, mountPath } = flow;
  const origin = originOf(url);
  const rest = url.slice(origin.length);
  const asked = original instanceof Request ? requestTarget(original.url) : "";
  const isAsAsked = asked === mountPath + rest ||
    (/^\/(\?|$)/.test(rest) && asked === mountPath + rest.slice(1));
  // Once a layer has rewritten the URL, no part follows from the others. No target holds a space.
  return isAsAsked ? origin + asked : `${origin}${asked} ${mountPath} ${rest}`;
}

/** What a field adds to the key, if it tells apart the sites that can stand behind one URL. */
export function siteOf(name: string, value: string, url: string): string {
  if (name === "host") return isAuthority(value, url) ? "" : `\nhost:${value}`;
  // Apps build links and redirects from the rest, and seldom name them in Vary.
  if (name !== "forwarded") return `\n${name}:${value}`;
  const site = value.match(/\b(host|proto)=[^;,]*/gi);
  return site ? `\nforwarded:${site}` : "";
}

/** Under a bare `Deno.serve`, a Host with a slash or a "?" has become part of the URL's path. */
function isAuthority(host: string, url: string): boolean {
  const start = url.indexOf("//") + 2;
  return url.startsWith(host, start) && url.indexOf("/", start) === start + host.length &&
    !host.includes("?");
}

/** Whether Connection names a field that an app below would see, and a proxy below would drop. */
export function hidesField(connection: string): boolean {
  if (connection === "keep-alive") return false;
  return tokens(connection).some((name) => name !== "close" && !HOP_BY_HOP.includes(name));
}

/** What a variant is selected by: a request's fields, and its context as it reached the cache. */
export interface Selector {
  readonly headers: Readonly<HeaderList>;
  readonly flow: Flow;
  /** Undefined while the fields that the flow began with still say it all. */
  readonly carried: Carried | undefined;
}

/** The values of the fields that a response varies by, in a form to compare. */
export function variantOf(request: Selector, vary: readonly string[]): string {
  let selected = "";
  for (const name of vary) {
    selected += linesOf(request.headers, name);
    if (ADDRESS_FIELDS.includes(name)) selected += `\n=${addressOf(request)}`;
    else if (CARRIED_FIELDS.includes(name)) selected += `\n=${carriedValue(request, name)}`;
  }
  // A layer between the two may have taken the field itself away.
  const identity = request.carried?.identity;
  return identity && vary.includes("authorization") ? `${selected}\n${identity}` : selected;
}

/** Repeated lines stay apart: of many fields, `node:http` gives an app only the first. */
function linesOf(headers: Readonly<HeaderList>, name: string): string {
  let lines = "";
  for (const field of headers) {
    if (field[0].length !== name.length || field[0].toLowerCase() !== name) continue;
    lines += `\n${name}:${normalize(name, field[1])}`;
  }
  return lines || `\n${name}`;
}

/** Only these are known to mean the same in any case, and with any spacing between their parts. */
function normalize(name: string, value: string): string {
  if (name !== "accept-encoding" && name !== "accept-language") return value;
  return value.toLowerCase().replace(/[ \t]+/g, (space, at: number) => {
    const isBetween = /[,;]/.test(value.charAt(at - 1) + value.charAt(at + space.length));
    return isBetween ? "" : space;
  });
}

function addressOf({ flow: { remoteAddr }, headers }: Selector): string {
  const reported = ADDRESS_FIELDS.map((name) => linesOf(headers, name)).join("");
  return ("hostname" in remoteAddr ? remoteAddr.hostname : "") + reported;
}

function carriedValue({ carried, flow: { original } }: Selector, name: string): string {
  carried ??= original instanceof Request ? readCarried(original.headers) : { baggage: [] };
  return carriedHeaders(carried).find((field) => field[0] === name)?.[1] ?? "";
}
