import { ParseError } from "../pipeline/http1/head.ts";
import { ClientError } from "../pipeline/messages/client_error.ts";

/** The client is finishing its queue and takes no more requests: `CLIENT_CLOSED`. */
export class ClientClosedError extends ClientError {
  /** The class's name. */
  override name = "ClientClosedError";
}

/** The client has been destroyed, or has finished closing: `CLIENT_DESTROYED`. */
export class ClientDestroyedError extends ClientError {
  /** The class's name. */
  override name = "ClientDestroyedError";
}

/** The request could not wait: `QUEUE_FULL`, or `QUEUE_STARVED` by bodies that nobody reads. */
export class QueueError extends ClientError {
  /** The class's name. */
  override name = "QueueError";
}

/** No connection was made: `CONNECT_FAILED`, `TLS_FAILED`, `PROXY_REFUSED` or `NO_UPSTREAM`. */
export class ConnectError extends ClientError {
  /** The class's name. */
  override name = "ConnectError";
}

/** No connection was made within `connectTimeout`: `CONNECT_TIMEOUT`. */
export class ConnectTimeoutError extends ConnectError {
  /** The class's name. */
  override name = "ConnectTimeoutError";
}

/** No response head came within `headersTimeout`: `HEADERS_TIMEOUT`. */
export class HeadersTimeoutError extends ClientError {
  /** The class's name. */
  override name = "HeadersTimeoutError";
}

/** The response body stood still for `bodyTimeout`: `BODY_TIMEOUT`. */
export class BodyTimeoutError extends ClientError {
  /** The class's name. */
  override name = "BodyTimeoutError";
}

/** The exchange outlasted `totalTimeout`: `TOTAL_TIMEOUT`. */
export class TotalTimeoutError extends ClientError {
  /** The class's name. */
  override name = "TotalTimeoutError";
}

/** The exchange was cut off: `SOCKET_LOST`, or `STREAM_RESET` on HTTP/2. */
export class SocketError extends ClientError {
  /** The class's name. */
  override name = "SocketError";
}

/** The peer's answer cannot be read: `INVALID_RESPONSE` or `HEADERS_TOO_LARGE`. */
export class ProtocolError extends ClientError {
  /** The class's name. */
  override name = "ProtocolError";
}

/** The peer answered `upgrade` or `connect` with an ordinary response: `UPGRADE_REFUSED`. */
export class UpgradeError extends ClientError {
  /** The class's name. */
  override name = "UpgradeError";
  /** The status and headers of that response. It has no body. */
  readonly response: Response;

  /** For a test double: clients make their own. */
  constructor(origin: string, response: Response) {
    const message = `Cannot open a tunnel to ${origin}: it answered ${response.status}`;
    super(message, { code: "UPGRADE_REFUSED", origin, sent: true });
    this.response = response;
  }
}

const KINDS = {
  CLIENT_CLOSED: [ClientClosedError, "send request to"],
  CLIENT_DESTROYED: [ClientDestroyedError, "complete request to"],
  QUEUE_FULL: [QueueError, "queue request to"],
  QUEUE_STARVED: [QueueError, "complete request to"],
  NO_UPSTREAM: [ConnectError, "send request to"],
  CONNECT_FAILED: [ConnectError, "connect to"],
  TLS_FAILED: [ConnectError, "start TLS with"],
  PROXY_REFUSED: [ConnectError, "connect to"],
  CONNECT_TIMEOUT: [ConnectTimeoutError, "connect to"],
  HEADERS_TIMEOUT: [HeadersTimeoutError, "read response head from"],
  BODY_TIMEOUT: [BodyTimeoutError, "read response body from"],
  TOTAL_TIMEOUT: [TotalTimeoutError, "complete request to"],
  SOCKET_LOST: [SocketError, "read response from"],
  STREAM_RESET: [SocketError, "read response from"],
  INVALID_RESPONSE: [ProtocolError, "read response from"],
  HEADERS_TOO_LARGE: [ProtocolError, "read response head from"],
} as const;

/**
 * What went wrong, before it is known to whom. One fault can fail many requests, and each gets an
 * error of its own, since only some of them may have been sent.
 */
export class Fault {
  constructor(readonly code: keyof typeof KINDS, readonly why: string, readonly cause?: unknown) {}

  toError(origin: string, sent: boolean): ClientError {
    const { code, why, cause } = this;
    const [Kind, action] = KINDS[code];
    return new Kind(`Cannot ${action} ${origin}: ${why}`, { code, origin, sent, cause });
  }
}

/** The Fault that an error stands for, if it is one or is the HTTP/1.1 parser's. */
export function asFault(error: unknown): Fault | undefined {
  if (error instanceof ParseError) return new Fault(error.code, error.message);
  return error instanceof Fault ? error : undefined;
}

/** The error to show for a Fault. Anything else came from the caller, who gets it back as it is. */
export function errorFor(reason: unknown, origin: string, sent: boolean): unknown {
  return reason instanceof Fault ? reason.toError(origin, sent) : reason;
}
