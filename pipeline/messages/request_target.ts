/**
 * The path and query in a URL's text. A server keeps the bytes that the client sent, and the URL
 * parser would escape some of them, which breaks a signature over the URL.
 */

/** A dot segment, a backslash or a fragment. */
const NEEDS_PARSER = /\/(?:\.|%2e){1,2}(?![^/])|[\\#]/i;

/** A URL's path as it is written; undefined if only the parser can tell what it is. */
export function rawPathOf(url: string): string | undefined {
  const start = url.indexOf("/", url.indexOf(":") + 3);
  const query = url.indexOf("?");
  const path = query < 0 ? url.slice(start) : url.slice(start, query);
  return start >= 0 && path !== "" && !NEEDS_PARSER.test(path) ? path : undefined;
}

/** A URL's query with its question mark, or "" if it has none. */
export function queryOf(url: string): string {
  const start = url.indexOf("?");
  const fragment = url.indexOf("#");
  return start < 0 ? "" : url.slice(start, fragment < 0 ? url.length : fragment);
}
