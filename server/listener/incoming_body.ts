import { BodyLimitError } from "../../pipeline/layers/security/body_limit.ts";
import { HttpError } from "../../pipeline/messages/http_error.ts";
import { DeadlineTimer } from "../../pipeline/util/deadline_timer.ts";
import { Timer } from "../../pipeline/util/timer.ts";
import { clientLeft } from "../wire/answer.ts";

/**
 * How long an unwanted upload is read and dropped after the response. Closing a socket that has
 * unread bytes resets it, and the client would lose the response (RFC 9112 §9.6).
 */
const LINGER_MS = 5000;

export interface IncomingBodyLimits {
  readonly maxBody: number;
  readonly bodyTimeout: number;
}

export interface IncomingBodyEvents {
  /** Called before the first read. */
  reading(): void;
  /** Too large, stalled or cut short. The stream has failed with the same error. */
  failed(error: unknown): void;
}

/** A request's body on its way from the client. It is read only as fast as its reader asks. */
export class IncomingBody {
  readonly stream: ReadableStream<Uint8Array>;
  readonly #source: ReadableStream<Uint8Array>;
  readonly #length: number | undefined;
  readonly #maxBody: number;
  readonly #events: IncomingBodyEvents;
  readonly #timeout: number;
  readonly #deadlineTimer = new DeadlineTimer((now) => this.#expire(now), { keepsProcess: true });
  /** When the present wait for the client is overdue. */
  #deadline = Infinity;
  readonly #linger = new Timer();
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #controller!: ReadableByteStreamController;
  #bytes = 0;
  #state: "wanted" | "dropping" | "over" = "wanted";

  constructor(
    source: ReadableStream<Uint8Array>,
    length: number | undefined,
    { maxBody, bodyTimeout }: IncomingBodyLimits,
    events: IncomingBodyEvents,
  ) {
    this.#source = source;
    this.#length = length;
    this.#maxBody = maxBody;
    this.#events = events;
    this.#timeout = bodyTimeout;
    this.stream = new ReadableStream({
      type: "bytes",
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: () => void this.#drop(),
    });
  }

  async #pull(): Promise<void> {
    if (!this.#reader) this.#events.reading();
    const reader = this.#reader ??= this.#source.getReader();
    try {
      while (this.#state === "wanted") {
        this.#deadlineTimer.wake(this.#deadline = performance.now() + this.#timeout);
        const { done, value } = await reader.read();
        if (this.#state !== "wanted") return;
        this.#deadline = Infinity;
        if (done) return this.#reachedEnd();
        if ((this.#bytes += value.length) > this.#maxBody) {
          return this.#fail(tooLarge(this.#maxBody));
        }
        if (value.length > 0) return this.#controller.enqueue(value as Uint8Array<ArrayBuffer>);
      }
    } catch {
      this.#fail(clientLeft());
    }
  }

  #expire(now: number): number {
    if (this.#deadline > now) return this.#deadline;
    this.#fail(
      new HttpError(408, `No more of the body came for ${this.#timeout} ms (bodyTimeout)`),
    );
    return Infinity;
  }

  #reachedEnd(): void {
    if (this.#bytes !== (this.#length ?? this.#bytes)) return this.#fail(clientLeft());
    this.#state = "over";
    this.#deadlineTimer.stop();
    this.#controller.close();
    this.#controller.byobRequest?.respond(0);
  }

  #fail(error: unknown): void {
    if (this.#state !== "wanted") return;
    this.#controller.error(error);
    this.#drop();
    this.#events.failed(error);
  }

  /** Nobody will read any more. A reader that tries gets `reason`. */
  close(reason?: unknown): void {
    if (this.#state === "wanted") {
      this.#controller.error(reason ?? new DOMException("The response has ended", "AbortError"));
      this.#drop();
    }
    if (this.#state !== "dropping" || this.#linger.armed) return;
    this.#linger.set(LINGER_MS, () => this.#reader!.cancel().catch(() => {}));
  }

  async #drop(): Promise<void> {
    if (this.#state !== "wanted") return;
    this.#state = "dropping";
    this.#deadlineTimer.stop();
    const reader = this.#reader ??= this.#source.getReader();
    try {
      while (!(await reader.read()).done);
    } catch { /* The client has gone. */ }
    this.#state = "over";
    this.#linger.clear();
  }
}

export function tooLarge(maxBody: number): HttpError {
  return new BodyLimitError(maxBody, "request", "maxBody");
}
