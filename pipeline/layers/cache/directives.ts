/** Cache-Control (RFC 9111 §5.2), and CDN-Cache-Control (RFC 9213), which has the same meaning. */

/** Each directive's argument, by its name in lower case; empty if it has none. */
export type Directives = ReadonlyMap<string, string>;

export const NO_DIRECTIVES: Directives = /* @__PURE__ */ new Map();

// §1.2.2: what a number too large to hold counts as.
const MAX_SECONDS = 2 ** 31;
// Loose on purpose: a `private` after a semicolon or a stray quote must still be seen.
const DIRECTIVE = /([^\s,;="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^\s,;]*)))?/g;

export function parseDirectives(field: string | undefined): Directives {
  if (!field) return NO_DIRECTIVES;
  const directives = new Map<string, string>();
  for (const [, written, quoted, token] of field.matchAll(DIRECTIVE)) {
    const name = written!.toLowerCase();
    const argument = quoted?.replace(/\\(.)/g, "$1") ?? token ?? "";
    const earlier = directives.get(name);
    // §4.2.1: the first one counts. But these two list fields, and with no list cover everything.
    if (earlier === undefined) directives.set(name, argument);
    else if (name === "private" || name === "no-cache") {
      directives.set(name, earlier && argument && `${earlier},${argument}`);
    }
  }
  return directives;
}

// RFC 8941 §3.2: one member of a Dictionary, and the comma after it.
const KEY = "[a-z*][a-z\\d_.*-]*";
const BARE =
  `-?\\d+(?:\\.\\d+)?|"(?:[^"\\\\]|\\\\["\\\\])*"|[A-Za-z*][\\w!#$%&'*+.^\`|~:/-]*|:[\\w+/=]*:|\\?[01]`;
const PARAMETERS = `(?:; *${KEY}(?:=(?:${BARE}))?)*`;
const MEMBER = /* @__PURE__ */ new RegExp(
  `(${KEY})(?:=(${BARE}|\\([^)]*\\)))?${PARAMETERS}[ \\t]*(?:,[ \\t]*(?!$)|$)`,
  "gy",
);
const TIMES = ["max-age", "s-maxage", "stale-while-revalidate", "stale-if-error"];

/** RFC 9213 §2.1. Undefined if the field is absent, empty or invalid, and so has to be ignored. */
export function parseTargeted(field: string | undefined): Directives | undefined {
  if (!field) return undefined;
  const directives = new Map<string, string>();
  let parsed = 0;
  for (const [member, name, value = "?1"] of field.matchAll(MEMBER)) {
    parsed += member.length;
    if (TIMES.includes(name!) && !/^\d+$/.test(value)) return undefined;
    if (value === "?0") directives.delete(name!);
    else directives.set(name!, value === "?1" ? "" : value.replace(/^"|"$/g, ""));
  }
  return parsed === field.length ? directives : undefined;
}

/** A number of seconds, in milliseconds. One that is malformed is 0 (§4.2.1). */
export function duration(seconds: string | undefined): number | undefined {
  if (seconds === undefined) return undefined;
  return /^\d+$/.test(seconds) ? Math.min(Number(seconds), MAX_SECONDS) * 1000 : 0;
}
