/**
 * What stands where a value was, and what it matches on replay.
 *
 * A blank matches one value, and never its neighbours too. So where a value of a request held the
 * characters that part values, those stay: the path `a/b` becomes `REDACTED/REDACTED`. Such a run
 * matches any text with that many of them or fewer.
 */
import type { Span } from "./spellings.ts";

export const REDACTED = "REDACTED";

/** A place in a request, told by what parts its values. */
export interface Syntax {
  /** What can stand between two separators. */
  readonly piece: string;
  /** A run of blanks. In JSON a value of any type may have stood where the quotes are. */
  readonly run: RegExp;
}

function syntax(separators: string, piece = `[^${separators}]+`): Syntax {
  const run = `${REDACTED}(?:[${separators}]*${REDACTED})*`;
  return { piece, run: new RegExp(separators.includes('"') ? `("${run}"|${run})` : `(${run})`) };
}

export const IN_PATH: Syntax = /* @__PURE__ */ syntax("/?");
export const IN_QUERY: Syntax = /* @__PURE__ */ syntax("&");
export const IN_BODY: Syntax = /* @__PURE__ */ syntax('&"', String.raw`(?:[^&"\\]+|\\[^&]?)+`);
/** A header, or a part of a response: it has no separators. */
export const ANYWHERE: Syntax = /* @__PURE__ */ syntax("");

/** A part to take out. */
export interface Cut extends Span {
  /** Whether it is a whole JSON value, whose blank needs quotes. */
  isJson?: boolean;
}

export function blankOut(text: string, cuts: readonly Cut[], { piece }: Syntax): string {
  const merged: Cut[] = [];
  for (const cut of cuts.toSorted((a, b) => a.start - b.start || b.end - a.end)) {
    const last = merged.at(-1);
    if (!last || cut.start >= last.end) merged.push({ ...cut });
    else if (cut.end > last.end) Object.assign(last, { end: cut.end, isJson: false });
  }
  const pieces = new RegExp(piece, "g");
  let result = "", at = 0;
  for (const { start, end, isJson } of merged) {
    const blank = isJson ? `"${REDACTED}"` : text.slice(start, end).replace(pieces, REDACTED);
    result += text.slice(at, start) + blank;
    at = end;
  }
  return result + text.slice(at);
}

/** Whether `text` is `pattern`, with a value in place of each run of blanks. */
export function fits(pattern: string, text: string, { piece, run }: Syntax): boolean {
  const [first = "", ...rest] = pattern.split(run);
  if (!text.startsWith(first)) return false;
  // A value may hold the text that follows it, so each place where it could end is followed up.
  let starts = [first.length];
  for (let i = 0; i < rest.length; i += 2) {
    const [blanks, part] = [rest[i]!, rest[i + 1]!];
    const separators = blanks.replaceAll(REDACTED, "").replace(/^"(.*)"$/, "$1").length;
    const value = new RegExp(`(?:${piece})?(?:[^](?:${piece})?){0,${separators}}`, "y");
    const ends: number[] = [];
    let from = i + 2 === rest.length ? text.length - part.length : 0;
    for (const start of starts) {
      value.lastIndex = start;
      value.test(text);
      const most = Math.max(value.lastIndex, blanks[0] === '"' ? endOfJson(text, start) : 0);
      for (from = Math.max(from, start); from <= most; from++) {
        if (text.startsWith(part, from)) ends.push(from + part.length);
      }
    }
    starts = ends;
  }
  return starts.includes(text.length);
}

export const JSON_STRING: string = String.raw`"[^"\\\n]*(?:\\.[^"\\\n]*)*"`;

/** Where the JSON value at `start` ends: at the text's end if it is cut off, at `start` if none is there. */
export function endOfJson(text: string, start: number): number {
  const first = new RegExp(String.raw`${JSON_STRING}|-?\d[\d.eE+-]*|true|false|[[{]`, "y");
  first.lastIndex = start;
  const [value] = first.exec(text) ?? [""];
  if (value !== "[" && value !== "{") return start + value.length;
  const tokens = new RegExp(String.raw`${JSON_STRING}|([[{])|([\]}])`, "g");
  tokens.lastIndex = start;
  let depth = 0;
  for (const { 1: opens, 2: closes, index } of text.matchAll(tokens)) {
    if (opens) depth++;
    else if (closes && --depth === 0) return index + 1;
  }
  return text.length;
}
