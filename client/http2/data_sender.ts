import * as frames from "./frames.ts";
import type { Session } from "./session.ts";

/** Sends the DATA of one stream, within its window and the connection's (RFC 9113 §6.9). */
export class DataSender {
  readonly #session: Session;
  readonly #id: number;
  /** A change of settings can make it negative. */
  #window: number;
  #pending: { bytes: Uint8Array; sent: () => void } | undefined;

  constructor(session: Session, id: number) {
    this.#session = session;
    this.#id = id;
    this.#window = session.initialWindow;
  }

  /** Resolves once the socket has taken all of `bytes`, or after `stop`. One write at a time. */
  async write(bytes: Uint8Array): Promise<void> {
    await new Promise<void>((sent) => {
      this.#pending = { bytes, sent };
      this.#pump();
    });
    await this.#session.writeBuffer.drained();
  }

  /** Sends a whole body and ends the stream, if one frame can do that now. It saves an Upload. */
  sendWhole(body: Uint8Array): boolean {
    if (body.length > this.#room) return false;
    this.#send(body, frames.END_STREAM);
    return true;
  }

  /** False if the window has overflowed. */
  widen(change: number): boolean {
    if ((this.#window += change) > frames.MAX_31_BITS) return false;
    this.#pump();
    return true;
  }

  stop(): void {
    this.#session.blocked.delete(this.#pump);
    this.#pending?.sent();
    this.#pending = undefined;
  }

  get #room(): number {
    return Math.min(this.#window, this.#session.sendWindow, frames.MAX_PAYLOAD);
  }

  readonly #pump = (): void => {
    const pending = this.#pending;
    if (!pending) return;
    for (let room; pending.bytes.length > 0 && (room = this.#room) > 0;) {
      this.#send(pending.bytes.subarray(0, room), 0);
      pending.bytes = pending.bytes.subarray(room);
    }
    if (pending.bytes.length === 0) this.stop();
    else if (this.#window > 0) this.#session.blocked.add(this.#pump);
  };

  #send(bytes: Uint8Array, flags: number): void {
    this.#window -= bytes.length;
    this.#session.sendWindow -= bytes.length;
    this.#session.send(frames.DATA, flags, this.#id, bytes);
  }
}
