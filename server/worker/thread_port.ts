import type { ThreadBoot } from "../wire/boot.ts";
import { encodeFront, type Frame, FrameReader, padding, type Send } from "../wire/frames/frame.ts";
import { Ring } from "../wire/shared_memory/ring.ts";
import { Cause, SharedQueue } from "../wire/shared_memory/shared_queue.ts";
import type { Wakeup } from "../wire/shared_memory/wakeup.ts";

/**
 * A Worker's end of its link. Nothing here needs the event loop, so it works while blocked.
 *
 * No byte follows a frame that was left unfinished, whether by a stop, a stack overflow or a full
 * heap: the listener would read it as the rest of that frame.
 */
export class ThreadPort {
  readonly queue: SharedQueue;
  readonly seat: number;
  readonly wakeup: Wakeup;
  readonly #inbox: Ring;
  readonly #outbox: Ring;
  readonly #reader = new FrameReader();
  /** Deno's own, taken before the app's take their place. */
  readonly #closeSoon = setImmediate.bind(undefined, close);
  #midFrame = false;
  #closing = false;

  constructor({ queue, seat, inbox, outbox }: ThreadBoot) {
    this.queue = new SharedQueue(queue);
    this.seat = seat;
    this.wakeup = this.queue.wakeup(seat);
    this.#inbox = new Ring(inbox);
    this.#outbox = new Ring(outbox);
  }

  /** When this returns, the frame will arrive whatever this thread does next, unless it is stopped. */
  readonly send: Send = (frame) => {
    if (this.#midFrame) return this.quit(Cause.Torn);
    const front = encodeFront(frame);
    if (!this.#outbox.writeFrame(front, frame.bytes)) {
      this.#midFrame = true;
      if (!this.#write(front) || !this.#write(frame.bytes)) return;
      if (!this.#write(padding(frame.bytes))) return;
      this.#midFrame = false;
    }
    this.queue.listenerWakeup.ring();
  };

  next(): Frame | undefined {
    const frame = this.#reader.next();
    if (frame) return frame;
    if (this.#midFrame) this.quit(Cause.Torn);
    else if (this.queue.isStopped(this.seat)) this.quit(Cause.Asked);
    if (this.#inbox.read(this.#reader)) this.queue.listenerWakeup.ring();
    return this.#reader.next();
  }

  /** Takes no more requests, and ends the thread when the running code has yielded. */
  quit(cause: number): void {
    if (this.#closing) return;
    this.queue.stop(this.seat, cause);
    this.#closeSoon();
    this.#closing = true;
  }

  /** False if it gave up, because the listener has stopped this Worker. */
  #write(bytes: Uint8Array): boolean {
    let sent = this.#outbox.write(bytes);
    // The listener empties the ring without waiting for any client, so this is brief.
    while (sent < bytes.length) {
      if (this.queue.isStopped(this.seat)) return false;
      this.queue.listenerWakeup.ring();
      this.#outbox.waitForRoom(100);
      sent += this.#outbox.write(bytes.subarray(sent));
    }
    return true;
  }
}
