/**
 * A body that is kept while it streams to its caller.
 *
 * The source is read at its own pace into one buffer, and the caller reads from that buffer. So a
 * slow caller holds up neither the entry nor the requests that wait for it. A body that outgrows its
 * allowance is no longer kept: the caller gets what is buffered, and the rest with backpressure.
 */
import type { Bytes } from "../../deno/response.ts";
import { isBytes } from "../../util/realm.ts";
import { SLICE } from "./responses.ts";

/** The bytes that the recordings of one cache may take. */
export interface Allowance {
  readonly each: number;
  /** What is left for all of them together. */
  free: number;
}

/** The whole body, or why there is none. */
export type Recorded = Bytes | "size" | "cancelled" | "failed";

export interface RecordingOptions {
  readonly allowance: Allowance;
  /** The declared size. */
  readonly length: number | undefined;
  /** Called once. The caller's stream ends only when it has settled, and it must not reject. */
  finish(recorded: Recorded): Promise<void>;
}

export class Recording {
  /** What the caller reads. */
  readonly stream: ReadableStream<Uint8Array>;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #options: RecordingOptions;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #state: "recording" | "ended" | "passing" | "closed" = "recording";
  #buffer: Bytes = new Uint8Array();
  #size = 0;
  #sent = 0;
  #reserved = 0;
  /** The chunk that did not fit. */
  #excess: Uint8Array | undefined;
  #wake: (() => void) | undefined;

  constructor(source: ReadableStream<Uint8Array>, options: RecordingOptions) {
    this.#reader = source.getReader();
    this.#options = options;
    this.stream = new ReadableStream({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: (reason) => this.#cancel(reason),
    }, { highWaterMark: 0 });
    this.#reader.closed.catch((error) => this.#fail(error));
    this.#run();
  }

  async #run(): Promise<void> {
    const recorded = await this.#record().catch(() => "failed" as const);
    await this.#options.finish(recorded);
    if (this.#state === "recording") this.#state = recorded === "size" ? "passing" : "ended";
    // A whole body is the store's to count. A part of one counts until the caller has read it.
    if (this.#state !== "passing") this.#release();
    this.#wake?.();
  }

  async #record(): Promise<Recorded> {
    const { length } = this.#options;
    while (true) {
      const { done, value } = await this.#reader.read();
      if (this.#state === "closed") return "cancelled";
      if (done) break;
      if (!isBytes(value) || !this.#makeRoom(this.#size + value.length)) {
        this.#excess = value;
        return "size";
      }
      this.#buffer.set(value, this.#size);
      this.#size += value.length;
      this.#wake?.();
    }
    if (this.#size !== (length ?? this.#size)) return "failed";
    if (this.#size < this.#buffer.length) this.#buffer = this.#buffer.slice(0, this.#size);
    return this.#buffer;
  }

  #makeRoom(needed: number): boolean {
    if (needed <= this.#buffer.length) return true;
    const { allowance, length } = this.#options;
    const most = Math.min(length ?? Infinity, allowance.each, this.#reserved + allowance.free);
    if (needed > most) return false;
    const larger = new Uint8Array(Math.min(Math.max(needed, this.#reserved * 2), most));
    larger.set(this.#buffer);
    allowance.free -= larger.length - this.#reserved;
    this.#reserved = larger.length;
    this.#buffer = larger;
    return true;
  }

  #release(): void {
    this.#options.allowance.free += this.#reserved;
    this.#reserved = 0;
  }

  async #pull(): Promise<void> {
    while (this.#state === "recording" && this.#sent === this.#size) {
      await new Promise<void>((resolve) => this.#wake = resolve);
    }
    if (this.#state === "closed") return;
    if (this.#sent < this.#size) {
      const end = Math.min(this.#size, this.#sent + SLICE);
      const chunk = this.#buffer.slice(this.#sent, end);
      this.#sent = end;
      return this.#controller.enqueue(chunk);
    }
    this.#dropBuffer();
    const chunk = this.#excess ?? (await this.#reader.read()).value;
    this.#excess = undefined;
    if (this.#state as string === "closed") return;
    if (chunk === undefined) this.#controller.close();
    else this.#controller.enqueue(chunk);
  }

  #dropBuffer(): void {
    this.#buffer = new Uint8Array();
    this.#release();
  }

  #cancel(reason: unknown): Promise<void> {
    // A listener cancels at the declared length, which may be just before the source says "done".
    if (this.#state !== "recording" || this.#size !== this.#options.length) this.#close();
    return this.#reader.cancel(reason);
  }

  #fail(error: unknown): void {
    this.#close();
    this.#controller.error(error);
  }

  #close(): void {
    this.#state = "closed";
    this.#dropBuffer();
    this.#wake?.();
  }
}
