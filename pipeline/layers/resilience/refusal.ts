/** What the layers that refuse work have in common. */
import { HttpError } from "../../messages/http_error.ts";

/** A limit or a breaker let a request go no further, so `retry` and `fallback` may send it again. */
export class RefusalError extends HttpError {
  /** The class's name. */
  override name = "RefusalError";
  /** Always false: the part below never saw the request. */
  readonly sent = false;
  /** Milliseconds until a try may succeed. */
  readonly retryAfter: number;

  /** A server answers with `status`, and with `retryAfter` in Retry-After. */
  constructor(status: number, detail: string, retryAfter: number) {
    // RFC 9110 §10.2.3: whole seconds.
    const headers = { "retry-after": String(Math.max(1, Math.ceil(retryAfter / 1000))) };
    super(status, detail, { headers });
    this.retryAfter = retryAfter;
  }
}

/** Where a Worker leaves a function that warns in its pool's log, once for each text. */
const WORKER = Symbol.for("bulkhead.worker");

export function warnInWorker(layer: string, mend: string): void {
  const warn = (globalThis as { [WORKER]?: (text: string) => void })[WORKER];
  warn?.(`${layer}() was built inside a Worker, so each Worker counts by itself. ${mend}.`);
}
