import { wholeBody } from "../../pipeline/deno/peek.ts";
import { knownLength, toBytes } from "../../pipeline/messages/body.ts";
import { copyHeaders, copyResponse } from "../../pipeline/messages/copy.ts";
import { trailerSource } from "../../pipeline/messages/trailers.ts";
import { DeadlineTimer } from "../../pipeline/util/deadline_timer.ts";
import { show } from "../../pipeline/util/options.ts";
import { isBytes } from "../../pipeline/util/realm.ts";
import { lengthMismatch } from "../wire/answer.ts";
import { FreeingReader } from "../wire/frames/chunks.ts";

const SLICE = 65536;

/** Who is to blame: the client for leaving or for stalling, or the body's source. */
export type Cause = "left" | "stalled" | "source";

export interface OutgoingBodyEvents {
  /** Whether the listener is done with a chunk's array when it asks for the next. */
  readonly copies: boolean;
  ended(): void;
  failed(error: unknown, cause: Cause): void;
}

/** A response's body on its way to the client. One of its events is called, once. */
export class OutgoingBody {
  readonly response: Response;
  readonly #reader: FreeingReader;
  readonly #events: OutgoingBodyEvents;
  readonly #timeout: number;
  readonly #deadlineTimer = new DeadlineTimer((now) => this.#expire(now), { keepsProcess: true });
  /** When the present wait for the client is overdue. */
  #deadline = Infinity;
  readonly #length: number | undefined;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  /** The last chunk, if the listener will be done with it when it asks for the next. */
  #taken: Uint8Array | undefined;
  #bytes = 0;
  #reading = false;
  #over = false;

  constructor(response: Response, method: string, timeout: number, events: OutgoingBodyEvents) {
    const whole = wholeBody(response);
    const headers = copyHeaders(response);
    const bytes = whole == null ? undefined : toBytes(whole);
    if (bytes) headers.set("content-length", String(bytes.length));
    this.#length = method === "HEAD" ? undefined : bytes?.length ?? knownLength(response);
    this.#events = events;
    this.#timeout = timeout;
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      // A listener stops reading at the declared length. The rest is still looked at.
      cancel: (reason) =>
        this.#bytes === this.#length ? void this.#pull() : this.#fail(reason, "left"),
    }, { highWaterMark: 0 });
    this.response = copyResponse(response, { headers, body });
    this.#reader = new FreeingReader(bytes ? ReadableStream.from(slices(bytes)) : response.body!);
    this.#deadlineTimer.wake(this.#deadline = performance.now() + this.#timeout);
  }

  async #pull(): Promise<void> {
    if (this.#reading) return;
    this.#reading = true;
    if (this.#taken && !this.complete) this.#reader.free(this.#taken);
    // Past the declared length the client has it all, and it is the source that is waited for.
    if (this.#bytes !== this.#length) this.#deadline = Infinity;
    try {
      let chunk: Uint8Array | undefined;
      while (!this.#over && !chunk?.length) {
        const { done, value } = await this.#reader.read();
        if (done) return this.#reachedEnd();
        if (!isBytes(chunk = value)) {
          throw new TypeError(
            `Cannot send a body's chunk: got ${show(value)}, wanted a Uint8Array`,
          );
        }
      }
      if (this.#over) return;
      if ((this.#bytes += chunk!.length) > (this.#length ?? Infinity)) {
        throw lengthMismatch(this.#length!, `at least ${this.#bytes}`);
      }
      this.#reading = false;
      this.#deadlineTimer.wake(this.#deadline = performance.now() + this.#timeout);
      this.#taken = this.#events.copies ? chunk : undefined;
      this.#controller.enqueue(chunk!);
      if (!this.complete) return;
      if (!trailerSource(this.response)) this.#close();
      this.#pull();
    } catch (error) {
      this.#fail(error, "source");
    }
  }

  #expire(now: number): number {
    if (this.#deadline > now) return this.#deadline;
    this.#fail(new Error(`The client read nothing for ${this.#timeout} ms`), "stalled");
    return Infinity;
  }

  #reachedEnd(): void {
    if (this.#bytes !== (this.#length ?? this.#bytes)) {
      throw lengthMismatch(this.#length!, this.#bytes);
    }
    if (this.end()) this.#events.ended();
  }

  #fail(error: unknown, cause: Cause): void {
    if (cause === "stalled" && this.complete) return void (this.end(error) && this.#events.ended());
    if (this.cut(error)) this.#events.failed(error, cause);
  }

  /** Whether the client has been handed all that was declared. */
  get complete(): boolean {
    return this.#bytes === this.#length;
  }

  /** Ends the body here as if it were whole, with no event. False if it was over. */
  end(reason?: unknown): boolean {
    if (!this.#stop(reason)) return false;
    this.#close();
    return true;
  }

  #close(): void {
    try {
      this.#controller.close();
    } catch { /* It was closed or cancelled at its declared length. */ }
  }

  /** Fails the body, so that it cannot look whole, with no event. False if it was over. */
  cut(error: unknown): boolean {
    if (!this.#stop(error)) return false;
    this.#controller.error(error);
    return true;
  }

  #stop(reason: unknown): boolean {
    if (this.#over) return false;
    this.#over = true;
    this.#deadlineTimer.stop();
    this.#reader.cancel(reason).catch(() => {});
    return true;
  }
}

function* slices(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += SLICE) yield bytes.subarray(at, at + SLICE);
}
