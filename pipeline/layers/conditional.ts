/** Conditional GET and HEAD requests (RFC 9110 §13). */
import { ifMatch, ifNoneMatch } from "@std/http/etag";
import { problem } from "../http_error.ts";
import { httpDate } from "./fields.ts";

// §15.4.5: a 304 leaves out what describes the content.
const CONTENT_FIELDS = ["content-type", "content-length", "content-encoding", "content-language"];

/** The 304 or 412 that takes the place of a 200 with these headers, in the order of §13.2.2. */
export function precondition(request: Headers, headers: Headers): Response | undefined {
  const tag = headers.get("etag") ?? undefined;
  const modified = httpDate(headers.get("last-modified"));
  const match = request.get("if-match");
  const failed = match === null
    ? modified > httpDate(request.get("if-unmodified-since"))
    : match !== "*" && !ifMatch(match, tag);
  if (failed) return problem(412);

  const noneMatch = request.get("if-none-match");
  const fresh = noneMatch === null
    ? modified <= httpDate(request.get("if-modified-since"))
    : noneMatch === "*" || !ifNoneMatch(noneMatch, tag);
  if (!fresh) return undefined;
  const response = new Response(null, { status: 304, headers });
  for (const name of CONTENT_FIELDS) response.headers.delete(name);
  return response;
}
