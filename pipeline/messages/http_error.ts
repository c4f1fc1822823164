import { STATUS_TEXT } from "@std/http/status";
import { badOption } from "../util/options.ts";
import { isError } from "../util/realm.ts";

// A brand, not `instanceof`: the CLI and an app may each have a copy of this package.
const BRAND = Symbol.for("bulkhead.HttpError");

/** Options for {@linkcode HttpError}. */
export interface HttpErrorOptions extends ErrorOptions {
  /** Headers of the response, such as Retry-After. */
  headers?: HeadersInit;
  /** Further members of the problem document. */
  extensions?: Record<string, unknown>;
}

/**
 * An error that a server answers with its status and an RFC 9457 problem document.
 *
 * @example
 * ```ts
 * import { HttpError } from "@bulkhead/http";
 *
 * export default () => {
 *   throw new HttpError(404, "No such user");
 * };
 * ```
 */
export class HttpError extends Error {
  /** The class's name. */
  override name = "HttpError";
  /** From 400 to 599. */
  readonly status: number;
  readonly #detail: string | undefined;
  readonly #options: HttpErrorOptions;

  /** The client sees `detail`, and never the `cause`. */
  constructor(status: number, detail?: string, options: HttpErrorOptions = {}) {
    if (!Number.isInteger(status) || status < 400 || status > 599) {
      throw badOption("status", status, "a whole number from 400 to 599");
    }
    super(detail ?? title(status), options);
    this.status = status;
    this.#detail = detail;
    this.#options = options;
  }

  /** The response that a server sends for this error. */
  toResponse(): Response {
    return problem(this.status, this.#detail, this.#options);
  }
}
Object.defineProperty(HttpError.prototype, BRAND, { value: true });

export function isHttpError(error: unknown): error is HttpError {
  return isError(error) && BRAND in error;
}

/** A problem document, without the cost of an Error's stack. */
export function problem(status: number, detail?: string, options: HttpErrorOptions = {}): Response {
  const headers = new Headers(options.headers);
  headers.set("content-type", "application/problem+json");
  const body = { title: title(status), detail, ...options.extensions, status };
  return new Response(JSON.stringify(body), { status, headers });
}

function title(status: number): string {
  return (STATUS_TEXT as Record<number, string>)[status] ?? "Error";
}
