import type { Bell } from "../wire/bell.ts";
import { Board } from "../wire/board.ts";
import type { ThreadBoot } from "../wire/boot.ts";
import { encodeFront, type Frame, FrameReader, padding, type Send } from "../wire/frame.ts";
import { Ring } from "../wire/ring.ts";

/** A Worker's end of its channel. Nothing here needs the event loop, so it works while blocked. */
export class Port {
  readonly board: Board;
  readonly seat: number;
  readonly bell: Bell;
  readonly #inbox: Ring;
  readonly #outbox: Ring;
  readonly #reader = new FrameReader();

  constructor({ board, seat, inbox, outbox }: ThreadBoot) {
    this.board = new Board(board);
    this.seat = seat;
    this.bell = this.board.bell(seat);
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
    this.board.listenerBell.ring();
  };

  next(): Frame | undefined {
    const frame = this.#reader.next();
    if (frame) return frame;
    if (this.#inbox.read(this.#reader)) this.board.listenerBell.ring();
    return this.#reader.next();
  }

  #write(bytes: Uint8Array): void {
    let sent = this.#outbox.write(bytes);
    // The listener empties the ring without waiting for any client, so this is brief.
    while (sent < bytes.length && !this.board.isStopped(this.seat)) {
      this.board.listenerBell.ring();
      this.#outbox.waitForRoom(100);
      sent += this.#outbox.write(bytes.subarray(sent));
    }
  }
}
