/**
 * A WebSocket as two ends that are joined late. A handler gets a stand-in at once, and the listener
 * upgrades last of all: `Deno.serve` stops if anything but the 101 follows an upgrade.
 */
import { byteLength } from "../../pipeline/messages/body.ts";
import { MESSAGE_COST } from "../../pipeline/web_socket/protocol.ts";
import { Flag, type Frame, frame, Kind, type Send } from "./frames/frame.ts";

/** The reasons given with 1013, by which the listener tells these closes from an app's own. */
export const SEND_FULL = "Send buffer is full";
export const RECEIVE_FULL = "Receive buffer is full";

/** One end of a WebSocket, as the other end sees it. */
export interface SocketEnd {
  /** Bytes given to `message` that it has not got rid of yet. */
  readonly buffered: number;
  message(data: string | Uint8Array): void;
  /** To the client's end: start closing. To the app's end: the socket has closed. */
  close(code: number, reason: string, clean: boolean): void;
}

/** A handler's wish to upgrade. Either `open` or `fail` is called, once. */
export interface Upgrade {
  /** With `paced`, a client that is ahead of the app is slowed. Without, it is closed in the end. */
  readonly options: Deno.UpgradeWebSocketOptions & { paced?: boolean };
  /** Joins the client's end to the app's, which it returns. */
  open(client: SocketEnd): SocketEnd;
  fail(): void;
}

/** The end that is on the other side of the wire. */
export class RemoteEnd implements SocketEnd {
  readonly #id: number;
  readonly #send: Send;
  readonly #local: () => SocketEnd | undefined;
  #unconfirmed = 0;
  #messages = 0;
  #taken = { bytes: 0, messages: 0 };
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(id: number, send: Send, local: () => SocketEnd | undefined) {
    this.#id = id;
    this.#send = send;
    this.#local = local;
  }

  get buffered(): number {
    return this.#unconfirmed + this.#messages * MESSAGE_COST;
  }

  message(data: string | Uint8Array): void {
    const value = byteLength(data);
    const parts = typeof data === "string" ? { flags: Flag.Text, text: data } : { bytes: data };
    this.#send(frame(Kind.Message, this.#id, { ...parts, value }));
    this.#unconfirmed += value;
    this.#messages++;
  }

  close(value: number, text: string, clean: boolean): void {
    this.#send(frame(Kind.Close, this.#id, { value, text, flags: clean ? 0 : Flag.Failed }));
  }

  /** Takes a Message, Close or Credit frame. */
  receive({ kind, flags, value, text, bytes }: Frame): void {
    if (kind === Kind.Credit) {
      this.#unconfirmed -= value;
      this.#messages -= Number(text);
    } else if (kind === Kind.Close) {
      this.#local()?.close(value, text, (flags & Flag.Failed) === 0);
    } else {
      this.#taken.bytes += value;
      this.#taken.messages++;
      this.#timer ??= setTimeout(() => this.#confirm());
      this.#local()?.message(flags & Flag.Text ? text : bytes.length ? bytes : new Uint8Array(0));
    }
  }

  dispose(): void {
    clearTimeout(this.#timer);
  }

  /** Returns credit for what has left. A WebSocket has no event for that, so it looks again. */
  #confirm(): void {
    const taken = this.#taken;
    const backlog = this.#local()?.buffered ?? 0;
    const left = {
      bytes: Math.min(taken.bytes, backlog),
      messages: Math.min(taken.messages, Math.ceil(backlog / MESSAGE_COST)),
    };
    const [value, messages] = [taken.bytes - left.bytes, taken.messages - left.messages];
    if (value + messages > 0) {
      this.#send(frame(Kind.Credit, this.#id, { value, text: `${messages}` }));
    }
    this.#taken = left;
    this.#timer = left.messages > 0 ? setTimeout(() => this.#confirm(), 10) : undefined;
  }
}
