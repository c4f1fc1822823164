/** Conditional GET and HEAD requests (RFC 9110 §13). */
import { httpDate } from "./fields.ts";
import { problem } from "./http_error.ts";

// §15.4.5: a 304 leaves out what describes the content.
const CONTENT_FIELDS = ["content-type", "content-length", "content-encoding", "content-language"];

/** The 304 or 412 that takes the place of a 200 with these headers, in the order of §13.2.2. */
export function precondition(request: Headers, headers: Headers): Response | undefined {
  const tag = headers.get("etag");
  const modified = httpDate(headers.get("last-modified"));
  const match = request.get("if-match");
  const failed = match === null
    ? modified > httpDate(request.get("if-unmodified-since"))
    : !matches(match, tag, "strong");
  if (failed) return problem(412);

  const noneMatch = request.get("if-none-match");
  const fresh = noneMatch === null
    ? modified <= httpDate(request.get("if-modified-since"))
    : matches(noneMatch, tag, "weak");
  if (!fresh) return undefined;
  const response = new Response(null, { status: 304, headers });
  for (const name of CONTENT_FIELDS) response.headers.delete(name);
  return response;
}

// @std's ifMatch and ifNoneMatch take seconds over a long run of spaces, and split a tag at a comma.
const TAGS = /(?:W\/)?"[^"]*"|[^\s,]+/g;

/** Whether a list holds a tag, by one of the two comparisons of §8.8.3.2. */
function matches(list: string, tag: string | null, comparison: "strong" | "weak"): boolean {
  if (list === "*") return true;
  if (tag === null) return false;
  const tags: string[] = list.match(TAGS) ?? [];
  const opaque = tag.replace(/^W\//, "");
  return comparison === "weak"
    ? tags.includes(opaque) || tags.includes(`W/${opaque}`)
    : tag === opaque && tags.includes(tag);
}
