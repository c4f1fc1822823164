import { Fifo } from "../../../pipeline/util/fifo.ts";
import { outOfMemory, type WorkerSettings } from "../../wire/boot.ts";
import { encodeFront, type Frame, FrameReader, padding } from "../../wire/frames/frame.ts";
import { Cause, type SharedQueue } from "../../wire/shared_memory/shared_queue.ts";
import type { WorkerLink } from "../backend.ts";
import { readStack } from "../stacks/inspector_client.ts";
import { giveBack, takeRing } from "./ring_cache.ts";
import type { StartThread, Thread } from "./thread.ts";

/** About what the heap spends on a piece of the backlog, beside its bytes. */
const PIECE_COST = 256;

/** One thread, and the two rings that lead to it and from it. */
export class ThreadLink implements WorkerLink {
  readonly reader = new FrameReader();
  backlog = 0;
  readonly #queue: SharedQueue;
  readonly #seat: number;
  readonly #thread: Thread;
  readonly #lock = `bulkhead.${crypto.randomUUID()}`;
  readonly #inbox = takeRing();
  readonly #outbox = takeRing();
  /** What the inbox had no room for. Credit bounds it, and the BindingServer. */
  readonly #unsent = new Fifo<{ rest: Uint8Array }>();
  /** Set once what the thread wrote made no sense, or it has ended and its rings are another's. */
  #cut = false;
  #reading: Promise<unknown> | undefined;

  constructor(
    queue: SharedQueue,
    seat: number,
    settings: WorkerSettings,
    start: StartThread,
    exited: (reason: string) => void,
  ) {
    this.#queue = queue;
    this.#seat = seat;
    queue.open(seat);
    const [inbox, outbox] = [this.#inbox.buffer, this.#outbox.buffer];
    const lock = this.#lock;
    this.#thread = start({ settings, queue: queue.buffer, inbox, outbox, seat, lock }, (error) => {
      exited(error ?? explain(queue.cause(seat), settings));
      this.cut();
      giveBack(this.#inbox);
      giveBack(this.#outbox);
    });
  }

  get idle(): boolean {
    return this.#queue.isIdle(this.#seat);
  }

  get pulse(): number {
    return this.#queue.pulse(this.#seat);
  }

  get running(): number {
    return this.#queue.running(this.#seat);
  }

  send(frame: Frame): void {
    if (this.#cut) return;
    const front = encodeFront(frame);
    if (this.backlog > 0 || !this.#inbox.writeFrame(front, frame.bytes)) {
      this.#write(front);
      this.#write(frame.bytes);
      this.#write(padding(frame.bytes));
    }
    this.#queue.wakeup(this.#seat).ring();
  }

  #write(bytes: Uint8Array): void {
    const sent = this.backlog > 0 ? 0 : this.#inbox.write(bytes);
    if (sent === bytes.length) return;
    this.#unsent.push({ rest: new Uint8Array(bytes.subarray(sent)) });
    this.backlog += bytes.length - sent + PIECE_COST;
  }

  /** Moves what the Worker wrote to `reader`, and the backlog to the Worker. Throws on nonsense. */
  pump(): void {
    if (this.#cut) return;
    this.#outbox.read(this.reader);
    let moved = 0;
    for (let first; (first = this.#unsent.first); this.#unsent.shift()) {
      const sent = this.#inbox.write(first.rest);
      moved += sent;
      first.rest = first.rest.subarray(sent);
      if (first.rest.length > 0) break;
      moved += PIECE_COST;
    }
    this.backlog -= moved;
    if (moved > 0) this.#queue.wakeup(this.#seat).ring();
  }

  /** Leaves the rings alone from now on. */
  cut(): void {
    this.#cut = true;
    while (this.#unsent.shift());
    this.backlog = 0;
  }

  stop(): void {
    this.#queue.stop(this.#seat, Cause.Asked);
    this.#queue.wakeup(this.#seat).ring();
  }

  stack(): Promise<string> {
    const stack = readStack(this.#lock, () => this.#cut);
    this.#reading = stack.catch(() => {}).then(() => this.#reading = undefined);
    return stack;
  }

  kill(): void {
    if (this.#reading) this.#reading.then(() => this.#cut || this.#thread.kill());
    else this.#thread.kill();
  }

  /** Stops waiting for the thread to end. */
  forget(): void {
    this.stop();
    this.#thread.forget();
  }
}

function explain(cause: number, { maxMemory }: WorkerSettings): string {
  if (cause === Cause.OutOfMemory) return outOfMemory(maxMemory);
  return cause === Cause.Torn ? "it was interrupted halfway through a frame" : "it closed itself";
}
