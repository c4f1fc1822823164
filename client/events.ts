import type { ClientState } from "./states.ts";

/** An event about the connections to one origin. */
export interface ConnectionEvent extends Event {
  /** The origin that it is about. */
  readonly origin: string;
  /** Why a dial failed or a connection closed; undefined if it closed in good order. */
  readonly error: unknown;
}

/** Fired after `client.state` has changed. */
export interface StateChangeEvent extends Event {
  /** The state that was entered. */
  readonly state: ClientState;
  /** The state that was left. */
  readonly previous: ClientState;
}

/** The events of a client, by name. */
export interface ClientEventMap {
  /** A connection is ready. */
  connect: ConnectionEvent;
  /** A connection has closed, or has been handed over as a tunnel. */
  disconnect: ConnectionEvent;
  /** A dial has failed. */
  connectionerror: ConnectionEvent;
  /** There is room again, after `dispatch` returned false. */
  drain: ConnectionEvent;
  /** Only a Client fires it. */
  statechange: StateChangeEvent;
}

/** Gives a listener the type of its event. */
export type ClientListener<Name extends string> =
  | ((event: Name extends keyof ClientEventMap ? ClientEventMap[Name] : Event) => void)
  | EventListenerObject
  | null;

/** @internal */
export type Emit = (type: keyof ClientEventMap, details: object) => void;
