/** Which responses are stored, and on what terms (RFC 9111 §3 and §4.2). */
import { isStatus } from "@std/http/status";
import type { HeaderList } from "../../deno/peek.ts";
import { HOP_BY_HOP, httpDate, tokens } from "../../messages/fields.ts";
import {
  type Directives,
  duration,
  NO_DIRECTIVES,
  parseDirectives,
  parseTargeted,
} from "./directives.ts";
import type { Head, StoredHead } from "./entry.ts";
import { Credential, fieldValue, type Query } from "./query.ts";

/** Why a response is not stored, as Cache-Status tells it. */
export type Refusal =
  | "status"
  | "no-store"
  | "private"
  | "set-cookie"
  | "authorization"
  | "cookie"
  | "vary"
  | "no-lifetime"
  | "stream"
  | "redirected"
  | "size";

// RFC 9110 §15.1.
const HEURISTIC_STATUSES = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501];
// These answer one request's conditions or range, or are barred by RFC 6585.
const UNSTORED_STATUSES = [101, 206, 304, 412, 416, 428, 429, 431, 511];
// A guess must not hide a change for longer than a day, however old the resource is.
const MAX_HEURISTIC = 24 * 3600_000;
// §3.2: these describe the stored bytes, which a 304 does not replace.
const BODY_FIELDS = ["content-length", "content-encoding", "content-range"];

/** The head to store for a response to a request sent at `sent`, or why there is none. */
export function toStoredHead(head: Head, query: Query, sent: number): StoredHead | Refusal {
  const { status, statusText, url } = head;
  const { shared } = query;
  const field = (name: string) => fieldValue(head.headers, name);
  if (status < 200 || status > 599 || UNSTORED_STATUSES.includes(status)) return "status";
  const general = parseDirectives(field("cache-control"));
  // RFC 9213 addresses caches that act for the origin, which one in a caller does not.
  const targeted = shared && query.isServed ? parseTargeted(field("cdn-cache-control")) : undefined;
  const directives = targeted ?? general;
  // §5.2.2.3.
  if (directives.has("must-understand") ? !isStatus(status) : directives.has("no-store")) {
    return "no-store";
  }
  if (shared && (general.get("private") === "" || directives.get("private") === "")) {
    return "private";
  }

  const received = Date.now();
  const date = httpDate(field("date") ?? null) || received;
  const explicit = explicitLifetime(directives, shared, targeted ? undefined : field, date);
  const isPermitted = explicit !== undefined || HEURISTIC_STATUSES.includes(status) ||
    directives.has("public") || directives.has("private");
  if (!isPermitted) return "status";
  const noCache = directives.get("no-cache") === "";
  const lifetime = noCache ? 0 : explicit ?? heuristicLifetime(field("last-modified"), date);
  const mustRevalidate = noCache || directives.has("must-revalidate") ||
    (shared && directives.has("proxy-revalidate"));
  const grace = mustRevalidate ? NO_DIRECTIVES : directives;
  const whileRevalidating = duration(grace.get("stale-while-revalidate")) ?? 0;
  const ifError = duration(grace.get("stale-if-error")) ?? 0;
  const isOfUse = lifetime + whileRevalidating + ifError > 0 || query.mode === "force-cache" ||
    (field("etag") ?? field("last-modified")) !== undefined;
  if (!isOfUse) return "no-lifetime";

  const varied = tokens(field("vary"));
  if (varied.includes("*")) return "vary";
  if (isEndless(field) || tokens(field("transfer-encoding")).some((name) => name !== "chunked")) {
    return "stream";
  }
  const withheld = withheldFields(head, [general, directives], shared);
  if (field("set-cookie") !== undefined && !withheld.includes("set-cookie")) return "set-cookie";
  const audience = audienceOf(directives, varied, explicit !== undefined || noCache);
  const barred = query.credentials & ~audience;
  if (barred) return barred & Credential.Authorization ? "authorization" : "cookie";

  const headers = head.headers.map(([name, value]): HeaderList[0] => [name.toLowerCase(), value])
    .filter(([name]) => !withheld.includes(name));
  // RFC 9110 §6.6.1.
  if (field("date") === undefined) headers.push(["date", new Date(received).toUTCString()]);
  return {
    status,
    statusText,
    headers,
    url,
    born: received - initialAge(field("age"), date, sent, received),
    lifetime,
    mayBeStale: !mustRevalidate && !(shared && directives.has("s-maxage")),
    whileRevalidating,
    ifError,
    audience,
    // One private cache may be handed the calls of several users all the same.
    vary: [...new Set(shared ? varied : [...varied, "authorization", "cookie"])].sort(),
  };
}

type FieldReader = (name: string) => string | undefined;

/** §4.2.1. Expires counts only if there is a `field` to read it with. */
function explicitLifetime(
  directives: Directives,
  shared: boolean,
  field: FieldReader | undefined,
  date: number,
): number | undefined {
  const stated = (shared ? directives.get("s-maxage") : undefined) ?? directives.get("max-age");
  const expires = field?.("expires");
  if (stated !== undefined || expires === undefined) return duration(stated);
  // §5.3: an invalid date is in the past. So is a cookie's form of date, which `httpDate` takes.
  if (/^\w{3}, \d\d-/.test(expires)) return 0;
  return Math.max(httpDate(expires) - date || 0, 0);
}

/** §4.2.2: a tenth of the time since the last change. */
function heuristicLifetime(modified: string | undefined, date: number): number {
  const unchanged = date - httpDate(modified ?? null);
  return unchanged > 0 ? Math.min(Math.floor(unchanged / 10), MAX_HEURISTIC) : 0;
}

/** §4.2.3. Date has whole seconds, so the part of a second that it leaves out is no age. */
function initialAge(age: string | undefined, date: number, sent: number, received: number): number {
  const apparent = received - received % 1000 - date;
  return Math.max(apparent, (duration(tokens(age)[0]) ?? 0) + received - sent);
}

function isEndless(field: FieldReader): boolean {
  return /^(text\/event-stream|multipart\/x-mixed-replace)/i.test(field("content-type") ?? "");
}

/** §3.1. Age is worked out anew for each use. */
function withheldFields(head: Head, lists: Directives[], shared: boolean): string[] {
  return [
    ...HOP_BY_HOP,
    ...tokens(fieldValue(head.headers, "connection")),
    ...lists.flatMap((directives) => tokens(directives.get("no-cache"))),
    // A cookie that is set again from the cache would undo a later change to it.
    ...shared ? lists.flatMap((directives) => tokens(directives.get("private"))) : ["set-cookie"],
    "age",
  ];
}

/**
 * Stricter than §3.5, which counts `must-revalidate` as leave to share and says nothing of cookies:
 * apps put that, and a bare `max-age`, on one user's pages.
 */
function audienceOf(directives: Directives, vary: string[], isExplicit: boolean): number {
  if (!isExplicit) return 0;
  if (directives.has("public") || directives.has("s-maxage")) {
    return Credential.Authorization | Credential.Cookie;
  }
  return vary.includes("cookie") ? Credential.Cookie : 0;
}

/** A stored head with the fields of the 304 that validated it (§3.2 and §4.3.4). */
export function freshen(stored: Head, fields: Readonly<HeaderList>): Head {
  const ignored = [...HOP_BY_HOP, ...tokens(fieldValue(fields, "connection")), ...BODY_FIELDS];
  const news = fields.filter(([name]) => !ignored.includes(name.toLowerCase()));
  // The old Date goes in any case, or the response would be as old as before.
  const replaced = ["date", ...news.map(([name]) => name.toLowerCase())];
  const kept = stored.headers.filter(([name]) => !replaced.includes(name));
  const { status, statusText, url } = stored;
  return { status, statusText, url, headers: [...kept, ...news] };
}
