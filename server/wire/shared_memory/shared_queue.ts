/**
 * The queue of waiting requests that all of a pool's threads share. A free Worker claims the
 * oldest one itself, so none waits behind a blocked Worker, and a batch costs one wake-up.
 *
 * Invariants:
 * - Only the listener posts. Post number `n` goes in slot `n % SLOTS`, whose word becomes `n`.
 * - A word changes from `n` once, by compare-and-swap: to the seat that claimed it, or to
 *   WITHDRAWN. So a request runs at most once, and the listener always knows who has it.
 * - A Worker copies the slot before it claims, so a settled slot may be used again at once.
 */
import { decode, encodeFront, Flag, type Frame, frame, Kind } from "../frames/frame.ts";
import { Wakeup } from "./wakeup.ts";

/** More than arrive between two turns of the listener. The rest wait in its own memory. */
export const SLOTS = 256;
/** Holds a browser's head and a small body. */
const SLOT_BYTES = 8192;
/** Post numbers wrap within the positive integers; the negative ones are for settled slots. */
const WRAP = 2 ** 30 - 1;
const WITHDRAWN = -(2 ** 30);

// Offsets in words. What different threads write is on different cache lines.
const LINE = 16;
const POSTED = 0;
const SEATS_USED = 1;
const SAMPLER = 2;
const CLAIMED = LINE;
const LISTENER_WAKEUP = 2 * LINE;
const SLOT_WORDS = 3 * LINE;
const SEATS = SLOT_WORDS + SLOTS;
// Within a seat.
const WAKEUP = 0;
const IDLE = 1;
const PULSE = 2;
const STOPPED = 3;
const RUNNING = 4;

/** Why a seat was stopped. */
export const Cause = {
  /** The listener wants the thread to end. */
  Asked: 1,
  OutOfMemory: 2,
  /** The thread left a frame unfinished, and so can send no other. */
  Torn: 3,
} as const;

export class SharedQueue {
  readonly listenerWakeup: Wakeup;
  readonly #words: Int32Array;
  readonly #slots: Uint8Array;
  readonly #copy = new Uint8Array(SLOT_BYTES);
  readonly #wakeups: Wakeup[] = [];

  static create(seats: number): SharedQueue {
    return new SharedQueue(new SharedArrayBuffer(SLOTS * SLOT_BYTES + (SEATS + seats * LINE) * 4));
  }

  constructor(readonly buffer: SharedArrayBuffer) {
    this.#slots = new Uint8Array(buffer, 0, SLOTS * SLOT_BYTES);
    this.#words = new Int32Array(buffer, SLOTS * SLOT_BYTES);
    this.listenerWakeup = new Wakeup(this.#words, LISTENER_WAKEUP);
  }

  /** Posts a head in the next slot, which must be settled. False if only a stand-in fitted. */
  post(head: Frame): boolean {
    const number = this.#words[POSTED]!;
    const at = number % SLOTS * SLOT_BYTES;
    const front = encodeFront(head);
    const fits = front.length + head.bytes.length <= SLOT_BYTES;
    if (!fits) {
      this.#slots.set(encodeFront(frame(Kind.Head, head.id, { flags: Flag.Deferred })), at);
    } else {
      this.#slots.set(front, at);
      if (head.bytes.length > 0) this.#slots.set(head.bytes, at + front.length);
    }
    Atomics.store(this.#words, SLOT_WORDS + number % SLOTS, number);
    Atomics.store(this.#words, POSTED, number + 1 & WRAP);
    return fits;
  }

  /** Takes back what waits in a slot. False if it is too late. */
  withdraw(slot: number): boolean {
    const word = Atomics.load(this.#words, SLOT_WORDS + slot);
    return word >= 0 &&
      Atomics.compareExchange(this.#words, SLOT_WORDS + slot, word, WITHDRAWN) === word;
  }

  /** The seat that claimed a slot; null if it was withdrawn; undefined while it waits. */
  claimant(slot: number): number | null | undefined {
    const word = Atomics.load(this.#words, SLOT_WORDS + slot);
    return word >= 0 ? undefined : word === WITHDRAWN ? null : ~word;
  }

  /** Whether a claim could succeed. */
  get waiting(): boolean {
    return Atomics.load(this.#words, CLAIMED) !== Atomics.load(this.#words, POSTED);
  }

  claim(seat: number): Frame | undefined {
    const words = this.#words;
    while (!this.isStopped(seat)) {
      const number = Atomics.load(words, CLAIMED);
      if (number === Atomics.load(words, POSTED)) break;
      const word = SLOT_WORDS + number % SLOTS;
      const at = number % SLOTS * SLOT_BYTES;
      let won = false;
      if (Atomics.load(words, word) === number) {
        // If the slot is being written again this copy is torn, and the swap below fails.
        const size = Math.min(this.#slots[at]! | this.#slots[at + 1]! << 8, SLOT_BYTES);
        this.#copy.set(this.#slots.subarray(at, at + size));
        won = Atomics.compareExchange(words, word, number, ~seat) === number;
      }
      Atomics.compareExchange(words, CLAIMED, number, number + 1 & WRAP);
      if (!won) continue;
      words[SEATS + seat * LINE + PULSE]!++;
      return decode(this.#copy, 0);
    }
    return undefined;
  }

  /**
   * Wakes up to `count` idle Workers. The lowest seats go first, so that few get warm and the highest
   * can retire. But a shared Worker that is running a request's code goes last.
   */
  wake(count: number): void {
    const seats = Atomics.load(this.#words, SEATS_USED);
    for (let step = 0; step < 2 * seats && count > 0; step++) {
      const seat = step % seats;
      if (!this.isIdle(seat) || (step < seats && this.running(seat) !== 0)) continue;
      if (Atomics.exchange(this.#words, SEATS + seat * LINE + IDLE, 0) === 0) continue;
      this.wakeup(seat).ring();
      count--;
    }
  }

  /** Names the idle seat that `wake` gets to last as the one to take a sample. -1 if none is idle. */
  chooseSampler(): number {
    let seat = Atomics.load(this.#words, SEATS_USED) - 1;
    while (seat >= 0 && !this.isIdle(seat)) seat--;
    return Atomics.store(this.#words, SAMPLER, seat);
  }

  maySample(seat: number): boolean {
    const chosen = Atomics.load(this.#words, SAMPLER);
    return chosen === seat || chosen < 0;
  }

  /** Readies a seat for a new Worker. */
  open(seat: number): void {
    this.#words.fill(0, SEATS + seat * LINE, SEATS + (seat + 1) * LINE);
    Atomics.store(this.#words, SEATS_USED, Math.max(this.#words[SEATS_USED]!, seat + 1));
  }

  /** Wakes everybody, in case a thread that has ended was in the middle of waking somebody. */
  wakeAll(): void {
    const seats = Atomics.load(this.#words, SEATS_USED);
    for (let seat = 0; seat < seats; seat++) this.wakeup(seat).ringAgain();
    this.listenerWakeup.ringAgain();
  }

  /** Bars a seat from claiming, for a `Cause`. The first one stands. */
  stop(seat: number, cause: number): void {
    Atomics.compareExchange(this.#words, SEATS + seat * LINE + STOPPED, 0, cause);
    this.setIdle(seat, false);
  }

  /** Why a seat was stopped, or 0. */
  cause(seat: number): number {
    return Atomics.load(this.#words, SEATS + seat * LINE + STOPPED);
  }

  isStopped(seat: number): boolean {
    return this.cause(seat) !== 0;
  }

  wakeup(seat: number): Wakeup {
    return this.#wakeups[seat] ??= new Wakeup(this.#words, SEATS + seat * LINE + WAKEUP);
  }

  /** Whether a Worker is asleep with room for a request. */
  isIdle(seat: number): boolean {
    return Atomics.load(this.#words, SEATS + seat * LINE + IDLE) === 1;
  }

  setIdle(seat: number, idle: boolean): void {
    Atomics.store(this.#words, SEATS + seat * LINE + IDLE, idle ? 1 : 0);
  }

  /** The id of the request whose code is on a Worker's thread, or 0. */
  running(seat: number): number {
    return Atomics.load(this.#words, SEATS + seat * LINE + RUNNING);
  }

  setRunning(seat: number, id: number): void {
    this.#words[SEATS + seat * LINE + RUNNING] = id;
  }

  /** A number that changes with each of a Worker's claims. */
  pulse(seat: number): number {
    return Atomics.load(this.#words, SEATS + seat * LINE + PULSE);
  }
}
