/** Backpressure and an orderly close for a server's WebSocket, which has no events for either. */
import { linger, ping, stopReading } from "../deno/web_socket.ts";
import { Timer } from "../util/timer.ts";
import { Code, MESSAGE_COST } from "./protocol.ts";

/** The backlog at which a sender is slowed: enough to keep a fast reader busy between two looks. */
const WINDOW = 2 ** 20;
const LONGEST_POLL_MS = 50;
/** How long a closed socket may take to deliver what is unsent. It is Deno's idle timeout. */
const LINGER_MS = 30_000;

/** A message of this many bytes is held back by its bytes soon enough. */
const SMALL_MESSAGE = 1024;
/** So many small messages are followed by one ping. */
const BATCH = 4096;

/** Bytes that have been taken from one side and not yet passed on to the other. */
export type Backlog = () => number;

/** The method by which a socket that stands in for a real one has that one paced. */
export const PACE: unique symbol = Symbol.for("bulkhead.pace");

/**
 * Sends on a socket, and knows its backlog. Deno spends about a kilobyte on each message that waits,
 * and `bufferedAmount` counts only payloads, so small messages are counted here, a batch at a time.
 */
export class Outbox {
  readonly #socket: WebSocket;
  #small = 0;
  #batches = 0;

  constructor(socket: WebSocket) {
    this.#socket = socket;
  }

  get backlog(): number {
    return this.#socket.bufferedAmount + this.#batches * BATCH * MESSAGE_COST;
  }

  send(data: string | Uint8Array): void {
    this.#socket.send(data as string | Uint8Array<ArrayBuffer>);
    if (data.length >= SMALL_MESSAGE || ++this.#small < BATCH) return;
    this.#small = 0;
    if (ping(this.#socket, () => this.#batches--)) this.#batches++;
  }
}

/** Resolves when the backlog is within the window again, or the socket has closed. */
export function room(socket: WebSocket, backlog: Backlog): Promise<void> | undefined {
  if (backlog() <= WINDOW) return undefined;
  return new Promise((resolve) => {
    const timer = new Timer();
    const done = () => {
      timer.clear();
      socket.removeEventListener("close", done);
      resolve();
    };
    const look = (wait: number) => {
      if (socket.readyState !== socket.OPEN || backlog() <= WINDOW) done();
      else timer.set(wait, () => look(Math.min(wait * 2, LONGEST_POLL_MS)));
    };
    socket.addEventListener("close", done);
    look(1);
  });
}

/** Reads a socket only while the backlog is within the window. Add no message listener after it. */
export function pace(
  socket: WebSocket & { [PACE]?(backlog: Backlog): void },
  backlog: Backlog,
): void {
  if (socket[PACE]) return socket[PACE](backlog);
  socket.addEventListener("message", () => {
    const waiting = room(socket, backlog);
    waiting?.then(stopReading(socket));
  });
}

/** Closes an open socket. What is unsent and the close frame arrive even if the peer still sends. */
export function closeSocket(socket: WebSocket, code: number, reason: string): void {
  if (socket.readyState !== socket.OPEN) return;
  socket.close(code === Code.None ? undefined : code, reason);
  const drop = linger(socket);
  if (!drop) return;
  const timer = setTimeout(drop, LINGER_MS);
  Deno.unrefTimer(timer);
  socket.addEventListener("close", () => clearTimeout(timer));
}
