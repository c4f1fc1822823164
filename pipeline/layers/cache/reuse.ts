/** When an entry may answer a request (RFC 9111 §4 and §5.2.1, RFC 5861, and Fetch's modes). */
import { duration } from "./directives.ts";
import type { Entry } from "./entry.ts";
import type { Query } from "./query.ts";

/** Serve the entry; serve it and validate it in the background; or validate it first. */
export type Reuse = "serve" | "refresh" | "validate";

export function reuseOf(entry: Entry, query: Query, now: number): Reuse {
  const { mode, directives } = query;
  if (mode === "force-cache" || mode === "only-if-cached") return "serve";
  if (mode === "no-cache") return "validate";
  const age = Math.max(now - entry.born, 0);
  const staleness = age - entry.lifetime;
  if (directives.size > 0) {
    if (directives.has("no-cache")) return "validate";
    const maxAge = duration(directives.get("max-age"));
    const minFresh = duration(directives.get("min-fresh"));
    const maxStale = directives.get("max-stale");
    if (age >= (maxAge ?? Infinity) || -staleness < (minFresh ?? -Infinity)) return "validate";
    if (staleness < 0) return "serve";
    if (maxStale !== undefined && entry.mayBeStale) {
      return maxStale === "" || staleness <= duration(maxStale)! ? "serve" : "validate";
    }
    // §5.2.1.1: without max-stale, such a client wants nothing stale.
    if (maxAge !== undefined) return "validate";
  }
  if (staleness < 0) return "serve";
  return staleness < entry.whileRevalidating ? "refresh" : "validate";
}

/** Whether the request would refuse even a response that has only just been stored. */
export function wantsOrigin({ mode, directives }: Query): boolean {
  return mode === "reload" || mode === "no-cache" || directives.has("no-cache") ||
    duration(directives.get("max-age")) === 0;
}

/** Whether the entry may take the place of a failure, which has a status or else is a 500. */
export function coversFailure(entry: Entry, query: Query, status: unknown): boolean {
  // A 401 or a 429 that a layer below has thrown is an answer, and must get through.
  if (typeof status === "number" && ![500, 502, 503, 504].includes(status)) return false;
  const asked = entry.mayBeStale ? duration(query.directives.get("stale-if-error")) : undefined;
  const allowed = Math.max(entry.ifError, asked ?? 0);
  return allowed > 0 && Date.now() - entry.born - entry.lifetime < allowed;
}
