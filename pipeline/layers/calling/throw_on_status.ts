import { wholeBody } from "../../deno/peek.ts";
import { readUpTo } from "../../messages/body.ts";
import { copyHeaders, copyResponse } from "../../messages/copy.ts";
import type { Layer } from "../../types.ts";
import { checkFunction } from "../../util/checks.ts";
import { decompress } from "../content/decompress.ts";

// Enough for any error document, and a bound on what a failing service can make a caller hold.
const MAX_BODY = 64 * 1024;

/**
 * A service answered with an error status. It is no HttpError, so a handler that lets it escape
 * answers 500: another service's 401 or 404 is not this one's.
 */
export class StatusError extends Error {
  /** The class's name. */
  override name = "StatusError";
  /** The response's status. */
  readonly status: number;
  /** The response, with the first 64 KiB of its decoded body in memory. It need not be read. */
  readonly response: Response;

  /** The message leaves out the request's query and credentials. */
  constructor(request: Request, response: Response) {
    const { origin, pathname } = new URL(request.url);
    super(`${request.method} ${origin}${pathname} was answered with ${response.status}`);
    this.status = response.status;
    this.response = response;
  }
}

/**
 * Throws a {@linkcode StatusError} for a status of 400 or more, or for those that `isError` picks.
 *
 * @example
 * ```ts
 * import { pipeline, Pool, throwOnStatus } from "@bulkhead/http";
 *
 * const api = pipeline().use(throwOnStatus()).to(new Pool("https://example.com"));
 * ```
 */
export function throwOnStatus(
  isError: (status: number) => boolean = (status) => status >= 400,
): Layer {
  checkFunction("isError", isError);

  const decode = decompress();

  return async function throwOnStatus(request, next, context) {
    const raw = await next();
    if (!isError(raw.status)) return raw;
    if (wholeBody(raw) === null) throw new StatusError(request, raw);
    // `fetch` decodes above all layers, where a thrown response does not pass.
    const response = await decode(new Request(request.url), () => Promise.resolve(raw), context);
    // Reading the body frees the connection. If that fails, the status is still the news.
    const body = await readUpTo(response, MAX_BODY).then(({ bytes }) => bytes, () => null);
    const headers = copyHeaders(response);
    headers.delete("content-length");
    throw new StatusError(request, copyResponse(response, { headers, body }));
  };
}
