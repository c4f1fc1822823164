import type { ThreadBoot } from "../wire/boot.ts";
import { encodeFront, type Frame, FrameReader, padding, type Send } from "../wire/frames/frame.ts";
import { Ring } from "../wire/shared_memory/ring.ts";
import { SharedQueue } from "../wire/shared_memory/shared_queue.ts";
import type { Wakeup } from "../wire/shared_memory/wakeup.ts";

/** A Worker's end of its link. Nothing here needs the event loop, so it works while blocked. */
export class ThreadPort {
  readonly queue: SharedQueue;
  readonly seat: number;
  readonly wakeup: Wakeup;
  readonly #inbox: Ring;
  readonly #outbox: Ring;
  readonly #reader = new FrameReader();

  constructor({ queue, seat, inbox, outbox }: ThreadBoot) {
    this.queue = new SharedQueue(queue);
    this.seat = seat;
    this.wakeup = this.queue.wakeup(seat);
    this.#inbox = new Ring(inbox);
    this.#outbox = new Ring(outbox);
  }

  /** When this returns, the frame will arrive whatever this thread does next. */
  readonly send: Send = (frame) => {
    this.#write(encodeFront(frame));
    if (frame.bytes.length > 0) {
      this.#write(frame.bytes);
      this.#write(padding(frame.bytes));
    }
    this.queue.listenerWakeup.ring();
  };

  next(): Frame | undefined {
    const frame = this.#reader.next();
    if (frame) return frame;
    if (this.#inbox.read(this.#reader)) this.queue.listenerWakeup.ring();
    return this.#reader.next();
  }

  #write(bytes: Uint8Array): void {
    let sent = this.#outbox.write(bytes);
    // The listener empties the ring without waiting for any client, so this is brief.
    while (sent < bytes.length && !this.queue.isStopped(this.seat)) {
      this.queue.listenerWakeup.ring();
      this.#outbox.waitForRoom(100);
      sent += this.#outbox.write(bytes.subarray(sent));
    }
  }
}
