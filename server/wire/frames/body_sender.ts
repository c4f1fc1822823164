import type { TrailerSource } from "../../../pipeline/messages/trailers.ts";
import { Fifo } from "../../../pipeline/util/fifo.ts";
import { show } from "../../../pipeline/util/options.ts";
import { isBytes } from "../../../pipeline/util/realm.ts";
import { FreeingReader } from "./chunks.ts";
import { frame, Kind, type Send } from "./frame.ts";
import { writeFields } from "./head.ts";

/** How far a producer may be ahead of its reader: enough to keep both busy between wake-ups. */
export const WINDOW = 2 ** 20 - 2 ** 17;
/** What a chunk costs beyond its bytes, so that a window cannot hold a million tiny ones. */
export const CHUNK_COST = 256;
const SLICE = 65536;

export interface SenderEvents {
  send: Send;
  trailers: TrailerSource | undefined;
  /** Called once unless the sender is stopped. The End frame is the caller's to send. */
  ended(): void;
  failed(error: unknown): void;
}

/**
 * Sends one body as Data frames, against credit. A chunk has been sent in full before the next is
 * asked for, so it arrives even if its producer then blocks the thread.
 */
export class BodySender {
  readonly #id: number;
  readonly #events: SenderEvents;
  readonly #chunks = new Fifo<Uint8Array>();
  #source: ReadableStream<Uint8Array> | undefined;
  #reader: FreeingReader | undefined;
  /** How much of the first chunk has gone. */
  #offset = 0;
  #held = 0;
  #credit = 0;
  #ahead = 0;
  #reading = false;
  #flowing = false;
  #over = false;

  constructor(id: number, body: ReadableStream<Uint8Array> | Uint8Array, events: SenderEvents) {
    this.#id = id;
    this.#events = events;
    if (isBytes(body)) this.#hold(body);
    else this.#source = body;
  }

  grant(credit: number): void {
    this.#credit += credit;
    this.#flow();
  }

  /** Reads a little without credit: HTTP/1.1 notices a client leaving only while it is read. */
  readAhead(): void {
    this.#ahead = SLICE;
    this.#flow();
  }

  stop(reason?: unknown): void {
    if (this.#over) return;
    this.#over = true;
    (this.#reader ?? this.#source)?.cancel(reason).catch(() => {});
  }

  #hold(chunk: Uint8Array): void {
    if (chunk.length === 0) return;
    this.#chunks.push(chunk);
    this.#held += chunk.length + CHUNK_COST;
  }

  #flow(): void {
    // A Worker reads its inbox as it sends, so credit can arrive in the middle of this loop.
    if (this.#flowing) return;
    this.#flowing = true;
    for (let chunk; !this.#over && this.#credit > 0 && (chunk = this.#chunks.first);) {
      const bytes = chunk.subarray(this.#offset, this.#offset += SLICE);
      if (this.#offset >= chunk.length) {
        this.#chunks.shift();
        this.#held -= chunk.length + CHUNK_COST;
        this.#offset = 0;
      }
      this.#credit -= bytes.length + CHUNK_COST;
      this.#events.send(frame(Kind.Data, this.#id, { bytes }));
      if (this.#offset === 0) this.#reader?.free(chunk);
    }
    this.#flowing = false;
    if (this.#over || this.#reading) return;
    const drained = this.#chunks.size === 0;
    if (!this.#source) return drained && this.#credit > 0 ? void this.#end() : undefined;
    if ((drained && this.#credit > 0) || this.#held < this.#ahead) this.#read(this.#source);
  }

  async #read(source: ReadableStream<Uint8Array>): Promise<void> {
    this.#reading = true;
    try {
      const { done, value } = await (this.#reader ??= new FreeingReader(source)).read();
      if (done) this.#source = undefined;
      else if (!isBytes(value)) {
        throw new TypeError(`Cannot send a body's chunk: got ${show(value)}, wanted a Uint8Array`);
      } // A small chunk that must wait would keep alive the 64 KiB buffer that Deno put it in.
      else this.#hold(this.#credit <= 0 && value.length < SLICE / 2 ? value.slice() : value);
    } catch (error) {
      return this.#fail(error);
    }
    this.#reading = false;
    this.#flow();
  }

  async #end(): Promise<void> {
    this.#reading = true;
    const { trailers, send } = this.#events;
    try {
      const text = trailers && writeFields(new Headers(await trailers()));
      if (text && !this.#over) send(frame(Kind.Trailers, this.#id, { text }));
    } catch (error) {
      return this.#fail(error);
    }
    if (this.#over) return;
    this.#over = true;
    this.#events.ended();
  }

  #fail(error: unknown): void {
    if (this.#over) return;
    this.stop(error);
    this.#events.failed(error);
  }
}
