/** Finds the recorded exchange for a request. */
import { findHeader } from "../deno/peek.ts";
import { ANYWHERE, fits, IN_BODY, IN_PATH, IN_QUERY } from "./blanks.ts";
import type { RecordedExchange, RecordedRequest } from "./exchange.ts";
import { REDACTED_HOST } from "./redactor.ts";

// These ask for another response altogether. Other headers only choose among several that match.
const DECISIVE = ["range", "if-none-match", "if-modified-since"];

/** The first part in which a request is not the recorded one; undefined if it is that. */
export function difference(recorded: RecordedRequest, live: RecordedRequest): string | undefined {
  const [wanted, got] = [new URL(recorded.url), new URL(live.url)];
  if (!fits(wanted.pathname, got.pathname, IN_PATH)) return "path";
  if (wanted.origin !== got.origin && wanted.hostname !== REDACTED_HOST) return "origin";
  if (recorded.method !== live.method) return "method";
  // As written too: a blank may stand for a name, or for an escape, and so sort in another way.
  const isQuery = fits(wanted.search, got.search, IN_QUERY) ||
    fits(sortedQuery(wanted), sortedQuery(got), IN_QUERY);
  if (!isQuery) return "query";
  const isBody = fits(recorded.body, live.body, IN_BODY) ||
    fits(sortedJson(recorded.body), sortedJson(live.body), IN_BODY);
  if (!isBody) return "body";
  const header = DECISIVE.find((name) => !sameHeader(recorded, live, name));
  return header && `${header} header`;
}

/** Of exchanges that match, those whose headers are most like the request's. */
export function closest(matches: RecordedExchange[], live: RecordedRequest): RecordedExchange[] {
  const distances = matches.map(({ request }) => {
    const names = new Set([...request.headers, ...live.headers].map(([name]) => name));
    return [...names].filter((name) => !sameHeader(request, live, name)).length;
  });
  const least = distances.reduce((a, b) => Math.min(a, b), Infinity);
  return matches.filter((_, at) => distances[at] === least);
}

function sameHeader(recorded: RecordedRequest, live: RecordedRequest, name: string): boolean {
  const [wanted, got] = [findHeader(recorded.headers, name), findHeader(live.headers, name)];
  return wanted === undefined || got === undefined ? wanted === got : fits(wanted, got, ANYWHERE);
}

function sortedQuery({ search }: URL): string {
  const parameters = new URLSearchParams(search);
  parameters.sort();
  return String(parameters);
}

/** JSON in one spelling, since a formatter may sort the file. Other bodies stay as they are. */
function sortedJson(body: string): string {
  const { rawJSON } = JSON as unknown as { rawJSON(text: string): unknown };
  const revive = (_: string, value: unknown, parsed?: { source: string }) => {
    // Two large ids can be one double.
    if (Number.isInteger(value) && !Number.isSafeInteger(value)) return rawJSON(parsed!.source);
    if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).sort(([a], [b]) => a < b ? -1 : 1));
  };
  try {
    return /^\s*[[{]/.test(body) ? JSON.stringify(JSON.parse(body, revive)) : body;
  } catch {
    return body;
  }
}
