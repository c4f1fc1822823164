import { encode, type Frame, FrameReader } from "./frame.ts";

/** The little of a `node:net` socket that is used. */
export interface NodeSocket {
  write(bytes: Uint8Array): unknown;
  on(event: string, listener: (chunk: Uint8Array) => void): unknown;
  destroy(): unknown;
}

/** Frames over the socket between a listener and a subprocess. Credit bounds what it buffers. */
export class StreamPort {
  readonly #socket: NodeSocket;
  #batch: Uint8Array[] = [];

  /** `broken` is called if what arrives is not frames. */
  constructor(
    socket: NodeSocket,
    receive: (frame: Frame) => void,
    broken: (error: unknown) => void,
  ) {
    this.#socket = socket;
    const reader = new FrameReader();
    // Each end learns of the other's death from "close".
    socket.on("error", () => {});
    socket.on("data", (chunk) => {
      try {
        reader.push(chunk);
        for (let frame; (frame = reader.next());) receive(frame);
      } catch (error) {
        socket.destroy();
        broken(error);
      }
    });
  }

  /** Frames sent in one stretch of code share a write. */
  send(frame: Frame): void {
    if (this.#batch.push(encode(frame)) > 1) return;
    queueMicrotask(() => {
      const batch = this.#batch;
      this.#batch = [];
      this.#socket.write(batch.length === 1 ? batch[0]! : Buffer.concat(batch));
    });
  }
}
