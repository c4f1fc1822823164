import { wholeBody } from "../../deno/peek.ts";
import { discard, knownLength, tapStream } from "../../messages/body.ts";
import { copyRequest, copyResponse } from "../../messages/copy.ts";
import { HttpError } from "../../messages/http_error.ts";
import type { Layer } from "../../types.ts";
import { checkChoice, checkCount, checkKeys } from "../../util/options.ts";

/** Options for {@linkcode bodyLimit}. */
export interface BodyLimitOptions {
  /**
   * Whose body is limited.
   * @default {"request"}
   */
  of?: "request" | "response";
}

/** A body is over its limit. A server answers 413 for a request's, and 502 for a response's. */
export class BodyLimitError extends HttpError {
  /** The class's name. */
  override name = "BodyLimitError";

  /** `option` is the name of what set the limit. */
  constructor(limit: number, of: "request" | "response" = "request", option = "bodyLimit") {
    const detail = `Cannot take the ${of} body: it exceeds ${limit} bytes (${option})`;
    super(of === "request" ? 413 : 502, detail);
  }
}

/**
 * Refuses a body of more than `limit` bytes: at once if its length is declared, else as it streams.
 *
 * @example
 * ```ts
 * import { bodyLimit, router } from "@bulkhead/http";
 *
 * export default router().post("/notes", bodyLimit(4096), async (r) => new Response(await r.text()));
 * ```
 */
export function bodyLimit(limit: number, options: BodyLimitOptions = {}): Layer {
  checkCount("limit", limit, 0);
  checkKeys("bodyLimit", options, ["of"]);
  const of = checkChoice("of", options.of ?? "request", ["request", "response"] as const);

  /** The stream to put in the body's place, if one is needed. */
  function counted(message: Request | Response, exceeded: () => never) {
    const whole = wholeBody(message);
    if (whole === null) return undefined;
    if ((knownLength(message) ?? 0) > limit) exceeded();
    // A declared length is not enough: a Request built in code can have any.
    if (whole !== undefined) return undefined;
    // Not @std's LimitedBytesTransformStream: piping reads ahead, and `retry` needs a body unread.
    let size = 0;
    const chunk = ({ length }: Uint8Array) => void ((size += length) > limit && exceeded());
    return tapStream(message.body!, { chunk });
  }

  if (of === "response") {
    return async function bodyLimit(_request, next) {
      const response = await next();
      const body = counted(response, () => {
        const error = new BodyLimitError(limit, of);
        discard(response, error);
        throw error;
      });
      return body ? copyResponse(response, { body }) : response;
    };
  }
  return async function bodyLimit(request, next) {
    let error: BodyLimitError | undefined;
    const body = counted(request, () => {
      throw error = new BodyLimitError(limit, of);
    });
    if (!body) return next();
    // The part below may wrap the error of its read, or answer it with a 500 of its own.
    const response = await next(copyRequest(request, { body })).catch((wrapped) => {
      throw error ?? wrapped;
    });
    if (!error) return response;
    discard(response, error);
    throw error;
  };
}
