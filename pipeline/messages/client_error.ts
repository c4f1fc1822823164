import { isError } from "../util/realm.ts";

/** Why a call failed. A code never changes its meaning. */
export type ClientErrorCode =
  | "CLIENT_CLOSED"
  | "CLIENT_DESTROYED"
  | "INVALID_REQUEST"
  | "QUEUE_FULL"
  | "QUEUE_STARVED"
  | "NO_UPSTREAM"
  | "CONNECT_FAILED"
  | "TLS_FAILED"
  | "PROXY_REFUSED"
  | "CONNECT_TIMEOUT"
  | "HEADERS_TIMEOUT"
  | "BODY_TIMEOUT"
  | "TOTAL_TIMEOUT"
  | "SOCKET_LOST"
  | "STREAM_RESET"
  | "INVALID_RESPONSE"
  | "HEADERS_TOO_LARGE"
  | "UPGRADE_REFUSED"
  | "REDIRECT_REFUSED"
  | "TOO_MANY_REDIRECTS"
  | "DECODING_FAILED"
  | "DECODED_TOO_LARGE"
  | "INTEGRITY_MISMATCH";

/** What a {@linkcode ClientError} knows beside its message. */
export interface ClientErrorOptions extends ErrorOptions {
  /** See {@linkcode ClientError.code}. */
  code: ClientErrorCode;
  /** See {@linkcode ClientError.origin}. */
  origin: string;
  /** See {@linkcode ClientError.sent}. */
  sent: boolean;
}

/**
 * The base of every error that a client raises. It is a TypeError, as the failures of the global
 * `fetch` are.
 *
 * @example
 * ```ts
 * import { ClientError, Pool } from "@bulkhead/http";
 *
 * await using pool = new Pool("https://api.example.com");
 * try {
 *   await pool.request("/orders", { method: "POST", body: "{}" });
 * } catch (error) {
 *   if (error instanceof ClientError && !error.sent) console.log("Safe to repeat:", error.code);
 * }
 * ```
 */
export class ClientError extends TypeError {
  /** The class's name. */
  override name = "ClientError";
  /** Why the call failed. */
  readonly code: ClientErrorCode;
  /** Where the request was going; empty if that was not known yet. */
  readonly origin: string;
  /** Whether the peer may have received the request. If false, any request is safe to repeat. */
  readonly sent: boolean;

  /** For a test double: clients make their own. */
  constructor(message: string, options: ClientErrorOptions) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.code = options.code;
    this.origin = options.origin;
    this.sent = options.sent;
  }
}

/** The request cannot be sent as it is: `INVALID_REQUEST`. */
export class InvalidRequestError extends ClientError {
  /** The class's name. */
  override name = "InvalidRequestError";
}

export function invalidRequest(why: string, origin = "", cause?: unknown): InvalidRequestError {
  const options = { code: "INVALID_REQUEST", origin, sent: false, cause } as const;
  return new InvalidRequestError(`Cannot send request: ${why}`, options);
}

/** Sending it to the client's own origin would give one server what was meant for another. */
export function foreignOrigin(named: string, own: string): InvalidRequestError {
  return invalidRequest(`got a URL of ${named}, wanted one of ${own}; an Agent takes any`, own);
}

/** The message of something thrown, to quote in another. */
export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}
