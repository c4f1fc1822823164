import { openBlockingSocket } from "../../pipeline/deno/blocking_socket.ts";
import { encode, frame, Kind, MAX_VALUE, type Send } from "../wire/frames/frame.ts";

/**
 * How a Worker in a subprocess reaches the listener. Through its own socket, a frame that has been
 * sent arrives even if the process dies next, which shared memory could not promise.
 */
export class Outlet {
  readonly #write: Send;
  #claimedAt = 0;
  #sentAt = 0;

  /** `relay` takes the frames if the socket cannot be opened. */
  constructor(fd: number, relay: Send) {
    const socket = openBlockingSocket(fd);
    // The listener reads the socket without waiting for any client, so a write blocks only briefly.
    this.#write = socket ? (sent) => void socket.write(encode(sent)) : relay;
  }

  readonly send: Send = (sent) => {
    this.#sentAt = performance.now();
    this.#write(sent);
  };

  /** Tells of a claim, before any of the request runs, and of how long the last request took. */
  claimed(id: number): void {
    // The two writes are left out: the listener that they wake may take this thread's core.
    const value = Math.min((this.#sentAt - this.#claimedAt) * 1000, MAX_VALUE);
    this.#write(frame(Kind.Claimed, id, { value }));
    this.#sentAt = this.#claimedAt = performance.now();
  }
}
