/**
 * Carries messages between a client's WebSocket and the connection to an upstream. A listener gives
 * messages and not bytes, so each side has a WebSocket of its own, with its own pings.
 *
 * Invariants:
 * - A side is read only while the other keeps up.
 * - The upstream is sent at most one close frame, and nothing after it.
 * - Once either side has begun to close, the connection ends within CLOSE_MS of its last progress.
 */
import { toBytes } from "../messages/body.ts";
import { Fifo } from "../util/fifo.ts";
import { Timer } from "../util/timer.ts";
import { closeSocket, Outbox, pace, room } from "./flow_control.ts";
import {
  decodeClose,
  decodeText,
  encodeClose,
  encodeFrame,
  FrameError,
  Opcode,
  SocketFrameReader,
} from "./frames.ts";
import { CLOSE_MS, Code, MESSAGE_COST, SOCKET_BUFFER } from "./protocol.ts";

/** More than messages can cause while the client is paced. Past it, pings go unanswered. */
const MAX_BACKLOG = 2 * SOCKET_BUFFER;

type Connection = Pick<Deno.Conn, "read" | "write" | typeof Symbol.dispose>;

export class SocketRelay {
  /** Resolves when the upstream's connection has been closed. */
  readonly ended: Promise<void>;
  readonly #client: WebSocket;
  readonly #upstream: Connection;
  readonly #frames = new Fifo<Uint8Array>();
  readonly #timer = new Timer();
  readonly #resolve: () => void;
  #state: "opening" | "open" | "closing" | "ended" = "opening";
  #backlog = 0;
  #writing: Promise<void> | undefined;

  /** `client` has just been upgraded, and is not open yet. */
  constructor(client: WebSocket, upstream: Connection) {
    this.#client = client;
    this.#upstream = upstream;
    ({ promise: this.ended, resolve: this.#resolve } = Promise.withResolvers<void>());
    client.binaryType = "arraybuffer";
    client.onopen = () => {
      if (this.#state !== "opening") return closeSocket(client, Code.GoingAway, "");
      this.#state = "open";
      this.#read();
    };
    client.onmessage = ({ data }) => this.#forward(data);
    client.onerror = () => this.#state === "opening" && this.#end();
    // Deno reports a lost connection as code 0. The upstream then loses its own.
    client.onclose = ({ code, reason }) => this.#closeUpstream(code || Code.Lost, reason);
    pace(client, () => this.#backlog);
  }

  /** Closes both sides. */
  close(code: number, reason = ""): void {
    closeSocket(this.#client, code, reason);
    this.#closeUpstream(code, reason);
  }

  #forward(data: string | ArrayBuffer): void {
    const isText = typeof data === "string";
    const payload = isText ? toBytes(data) : new Uint8Array(data);
    if (payload.length > SOCKET_BUFFER) this.close(Code.TooLarge);
    else if (this.#backlog > MAX_BACKLOG) this.close(Code.Overload);
    else this.#send(isText ? Opcode.Text : Opcode.Binary, payload);
  }

  async #read(): Promise<void> {
    const client = this.#client;
    const outbox = new Outbox(client);
    const reader = new SocketFrameReader(this.#upstream);
    try {
      while (true) {
        const { opcode, payload } = await reader.next();
        if (opcode === Opcode.Close) {
          this.close(...decodeClose(payload));
          break;
        }
        if (opcode === Opcode.Ping && this.#backlog < MAX_BACKLOG) this.#send(Opcode.Pong, payload);
        if (opcode > Opcode.Close || client.readyState !== client.OPEN) continue;
        outbox.send(opcode === Opcode.Text ? decodeText(payload) : payload);
        await room(client, () => outbox.backlog);
      }
    } catch (error) {
      const code = error instanceof FrameError ? error.code : Code.Lost;
      closeSocket(client, code === Code.TooLarge ? code : Code.Error, "The upstream failed");
      this.#closeUpstream(code, "");
    }
    await this.#writing;
    this.#end();
  }

  #send(opcode: number, payload: Uint8Array): void {
    if (this.#state !== "open") return;
    const frame = encodeFrame(opcode, payload);
    this.#frames.push(frame);
    this.#backlog += frame.length + MESSAGE_COST;
    this.#writing ??= this.#write();
  }

  async #write(): Promise<void> {
    for (let frame; (frame = this.#frames.shift());) {
      for (let at = 0; at < frame.length;) {
        // After a failure the rest is dropped, and the reader learns of it by itself.
        at += await this.#upstream.write(frame.subarray(at)).catch(() => Infinity);
        if (this.#state === "closing") this.#awaitClose();
      }
      this.#backlog -= frame.length + MESSAGE_COST;
    }
    this.#writing = undefined;
  }

  #closeUpstream(code: number, reason: string): void {
    if (this.#state === "opening") this.#end();
    if (this.#state !== "open") return;
    if (code !== Code.Lost) this.#send(Opcode.Close, encodeClose(code, reason));
    else Promise.resolve(this.#writing).then(() => this.#end());
    this.#state = "closing";
    this.#awaitClose();
  }

  #awaitClose(): void {
    this.#timer.set(CLOSE_MS, () => this.#end());
  }

  #end(): void {
    this.#state = "ended";
    this.#timer.clear();
    this.#upstream[Symbol.dispose]();
    this.#resolve();
  }
}
