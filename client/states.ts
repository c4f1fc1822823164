/**
 * The Client's lifecycle, as a table with no I/O. Nothing else decides a state, and the diagram in
 * the docs is drawn from it.
 */

/** Where a Client is in its lifecycle. */
export type ClientState =
  | "idle"
  | "pending"
  | "processing.running"
  | "processing.busy"
  | "processing.closing"
  | "destroyed";

export type Move =
  | "connect"
  | "process"
  | "needDrain"
  | "drainComplete"
  | "keepalive"
  | "keepAliveTimeout"
  | "socketLost"
  | "dialFailed"
  | "close"
  | "done"
  | "destroy";

/** A state, or a choice of two by whether requests are queued. */
export type NextState = ClientState | { readonly empty: ClientState; readonly queued: ClientState };

export const TRANSITIONS: Readonly<
  Record<ClientState, Readonly<Partial<Record<Move, NextState>>>>
> = {
  "idle": {
    connect: "pending",
    close: { empty: "destroyed", queued: "processing.closing" },
    destroy: "destroyed",
  },
  "pending": {
    process: "processing.running",
    keepAliveTimeout: "idle",
    socketLost: "idle",
    dialFailed: "idle",
    close: { empty: "destroyed", queued: "processing.closing" },
    destroy: "destroyed",
  },
  "processing.running": {
    needDrain: "processing.busy",
    keepalive: "pending",
    socketLost: "idle",
    close: "processing.closing",
    destroy: "destroyed",
  },
  "processing.busy": {
    drainComplete: "processing.running",
    socketLost: "idle",
    close: "processing.closing",
    destroy: "destroyed",
  },
  // A closing client still dials and redials, to finish its queue.
  "processing.closing": {
    connect: "processing.closing",
    keepAliveTimeout: "processing.closing",
    socketLost: "processing.closing",
    dialFailed: "processing.closing",
    done: "destroyed",
    destroy: "destroyed",
  },
  "destroyed": {},
};

/** The state after a move. An illegal move is a bug in the client, and throws. */
export function transition(state: ClientState, move: Move, queued: boolean): ClientState {
  const next = TRANSITIONS[state][move];
  if (next === undefined) throw new Error(`Illegal client move: ${move} in state ${state}`);
  return typeof next === "string" ? next : queued ? next.queued : next.empty;
}
