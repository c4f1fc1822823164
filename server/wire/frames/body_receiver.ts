import type { HeaderList } from "../../../pipeline/deno/peek.ts";
import { Fifo } from "../../../pipeline/util/fifo.ts";
import { CHUNK_COST, WINDOW } from "./body_sender.ts";
import { type Frame, frame, Kind, type Send } from "./frame.ts";
import { readFields } from "./head.ts";

export interface ReceiverEvents {
  send: Send;
  /** The reader gave up before the body had all arrived. */
  cancelled(reason: unknown): void;
}

/** Turns Data frames back into a stream, and returns credit as it is read. */
export class BodyReceiver {
  readonly stream: ReadableStream<Uint8Array>;
  /** Known once the body has ended. */
  trailers: HeaderList = [];
  readonly #id: number;
  readonly #send: Send;
  #chunks = new Fifo<Uint8Array>();
  #controller!: ReadableByteStreamController;
  #owed: number;
  #wanted = false;
  #ending: { error: unknown } | "whole" | undefined;

  /** Unless the sender starts with a window, it gets one at the first read. */
  constructor(id: number, senderHasWindow: boolean, { send, cancelled }: ReceiverEvents) {
    this.#id = id;
    this.#send = send;
    this.#owed = senderHasWindow ? 0 : WINDOW;
    this.stream = new ReadableStream({
      type: "bytes",
      start: (controller) => void (this.#controller = controller),
      pull: () => {
        this.#wanted = true;
        this.#deliver();
      },
      cancel: (reason) => {
        const early = !this.#ending;
        this.#ending = "whole";
        this.#wanted = false;
        this.#chunks = new Fifo();
        if (early) cancelled(reason);
      },
    });
  }

  /** Takes a Data, Trailers or End frame. */
  receive({ kind, bytes, text }: Frame): void {
    if (this.#ending) return;
    if (kind === Kind.Data) this.#chunks.push(bytes);
    else if (kind === Kind.Trailers) this.trailers = readFields(text);
    else this.#ending = "whole";
    this.#deliver();
  }

  /** Ends the body after what has arrived: with an error, or as if it were whole. */
  end(ending: { error: unknown } | "whole"): void {
    this.#ending ??= ending;
    this.#deliver();
  }

  #deliver(): void {
    if (!this.#wanted) return;
    const chunk = this.#chunks.shift();
    if (chunk) {
      this.#wanted = false;
      this.#owed += chunk.length + CHUNK_COST;
      this.#controller.enqueue(chunk as Uint8Array<ArrayBuffer>);
    } else if (this.#ending) {
      this.#wanted = false;
      if (this.#ending !== "whole") return this.#controller.error(this.#ending.error);
      this.#controller.close();
      this.#controller.byobRequest?.respond(0);
    }
    if (this.#owed >= WINDOW / 2 && !this.#ending) {
      const value = this.#owed;
      this.#owed = 0;
      this.#send(frame(Kind.Credit, this.#id, { value }));
    }
  }
}
