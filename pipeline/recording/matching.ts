/** Finds the recorded exchange for a request. */
import { findHeader } from "../deno/peek.ts";
import type { RecordedExchange, RecordedRequest } from "./exchange.ts";
import { REDACTED } from "./redactor.ts";

// These ask for another response altogether. Other headers only choose among several that match.
const DECISIVE = ["range", "if-none-match", "if-modified-since"];

// What can stand in the place of a redacted value: one value, and never its neighbours too.
const IN_PATH = /^[^/]*$/;
const IN_QUERY = /^[^&]*$/;
const IN_HEADER = /^/;
const IN_BODY = /^(?:"[^"\\]*(?:\\.[^"\\]*)*"|[^&"]*)$/;
// In JSON a number may have stood where the quotes are.
const BLANK = new RegExp(`"${REDACTED}"|${REDACTED}`);

/** The first part in which a request is not the recorded one; undefined if it is that. */
export function difference(recorded: RecordedRequest, live: RecordedRequest): string | undefined {
  const [wanted, got] = [new URL(recorded.url), new URL(live.url)];
  if (!fits(wanted.pathname, got.pathname, IN_PATH)) return "path";
  if (wanted.origin !== got.origin) return "origin";
  if (recorded.method !== live.method) return "method";
  if (!fits(sortedQuery(wanted), sortedQuery(got), IN_QUERY)) return "query";
  if (!fits(sortedJson(recorded.body), sortedJson(live.body), IN_BODY)) return "body";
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
  return wanted === undefined || got === undefined ? wanted === got : fits(wanted, got, IN_HEADER);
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

/** Whether `text` is `pattern`, with something that `value` allows in place of each blank. */
function fits(pattern: string, text: string, value: RegExp): boolean {
  const [first = "", ...rest] = pattern.split(BLANK);
  if (!text.startsWith(first)) return false;
  let at = first.length;
  for (const [index, part] of rest.entries()) {
    const last = index === rest.length - 1;
    const next = last ? text.length - part.length : text.indexOf(part, at);
    if (next < at || !text.startsWith(part, next) || !value.test(text.slice(at, next))) {
      return false;
    }
    at = next + part.length;
  }
  return at === text.length;
}
