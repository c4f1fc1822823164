import { type FrameReader, padding } from "../frames/frame.ts";
import { Scratch } from "../frames/scratch.ts";

/** A power of two, so that the positions may overflow. A window of one body fits. */
const SIZE = 2 ** 20;
// Each position has a cache line to itself.
const WRITTEN = 0;
const READ = 16;
const STARVED = 17;
const CONTROL_BYTES = 128;

const SMALL_BATCH = 32768;
const scratch = new Scratch(SMALL_BATCH);

/** A pipe of bytes in shared memory, from one thread to one other. */
export class Ring {
  readonly #control: Int32Array;
  readonly #bytes: Uint8Array;

  constructor(readonly buffer: SharedArrayBuffer = new SharedArrayBuffer(CONTROL_BYTES + SIZE)) {
    this.#control = new Int32Array(buffer, 0, CONTROL_BYTES / 4);
    this.#bytes = new Uint8Array(buffer, CONTROL_BYTES);
  }

  /** Empties it, when neither side is using it. */
  reset(): void {
    this.#control.fill(0);
  }

  /** Writes as much as fits, and says how much that was. */
  write(chunk: Uint8Array): number {
    const control = this.#control;
    const written = control[WRITTEN]!;
    let room = SIZE - (written - Atomics.load(control, READ) | 0);
    if (room < chunk.length) {
      // Look again after asking to be told, or a read in between would be missed.
      Atomics.store(control, STARVED, 1);
      room = SIZE - (written - Atomics.load(control, READ) | 0);
    }
    const count = Math.min(room, chunk.length);
    this.#copy(count === chunk.length ? chunk : chunk.subarray(0, count), written);
    Atomics.store(control, WRITTEN, written + count);
    return count;
  }

  /** Writes all of a frame, or nothing if it does not fit. The reader never sees a part of it. */
  writeFrame(front: Uint8Array, bytes: Uint8Array): boolean {
    const control = this.#control;
    const written = control[WRITTEN]!;
    const size = front.length + bytes.length + padding(bytes).length;
    if (size > SIZE - (written - Atomics.load(control, READ) | 0)) return false;
    this.#copy(front, written);
    if (bytes.length > 0) this.#copy(bytes, written + front.length);
    Atomics.store(control, WRITTEN, written + size);
    return true;
  }

  #copy(chunk: Uint8Array, position: number): void {
    const at = position & SIZE - 1;
    if (at + chunk.length <= SIZE) return this.#bytes.set(chunk, at);
    this.#bytes.set(chunk.subarray(0, SIZE - at), at);
    this.#bytes.set(chunk.subarray(SIZE - at));
  }

  /** Blocks the writer's thread while the ring is full, for at most `ms`. */
  waitForRoom(ms: number): void {
    Atomics.wait(this.#control, READ, this.#control[WRITTEN]! - SIZE | 0, ms);
  }

  /** Moves all that is there to `reader`. Returns whether the writer has more, and was waiting. */
  read(reader: FrameReader): boolean {
    const control = this.#control;
    const read = control[READ]!;
    const count = Atomics.load(control, WRITTEN) - read | 0;
    if (count === 0) return false;
    const at = read & SIZE - 1;
    const first = Math.min(count, SIZE - at);
    const bytes = this.#bytes.subarray(at, at + first);
    // One copy of a batch of heads is cheaper than the one that TextDecoder would make of each.
    reader.push(first <= SMALL_BATCH ? scratch.copy(bytes) : bytes);
    if (count > first) reader.push(this.#bytes.subarray(0, count - first));
    Atomics.store(control, READ, read + count);
    if (Atomics.load(control, STARVED) === 0) return false;
    Atomics.store(control, STARVED, 0);
    Atomics.notify(control, READ);
    return true;
  }
}
