/**
 * Finds out that a connection has gone mute without closing, as when a firewall forgets it.
 *
 * "alive" → "pinged" when a request meets silence → "doubtful" when the PING does too → dead after
 * `pingTimeout`. Any byte from the peer makes it "alive" again. A doubtful connection takes no new
 * requests, but keeps those that it has: its server may only be blocked for a while.
 */
import { DeadlineTimer } from "../../pipeline/util/deadline_timer.ts";

// How long a new request waits in silence before a PING, and a PING before there is doubt.
const PATIENCE = 1000;
// A request that gave up is evidence too, and cuts the second wait to a few round trips.
const ROUND_TRIPS = 4;
const LEAST_WAIT = 50;
// How long streams that were answered, or pinged for, may be silent.
const QUIET = 30_000;
// gRPC servers hang up on a client that pings often while they send no response. After this many
// such PINGs, silence alone causes one only at the rate that they allow. A request that gives up
// cannot wait so long, and causes an empty SETTINGS in its place, which must be answered too.
const FREE_PINGS = 2;
const SLOW_RATE = 301_000;

export type ProbeType = "PING" | "SETTINGS";

export interface LivenessOwner {
  /** How many streams are open. */
  readonly running: number;
  /** Sends a frame that the peer must acknowledge, and resolves once the socket has taken it. */
  probe(type: ProbeType): Promise<void>;
  doubted(): void;
  died(): void;
}

export class Liveness {
  readonly #owner: LivenessOwner;
  readonly #timeout: number;
  readonly #timer = new DeadlineTimer((now) => this.#check(now));
  readonly #createdAt = performance.now();
  #state: "alive" | "pinged" | "doubtful" = "alive";
  /** How long the peer's first bytes took. */
  #roundTrip: number | undefined;
  #heardAt = 0;
  /** While alive: when a request that has met nothing but silence is worth a PING. */
  #pingAt = Infinity;
  #pingedAt = 0;
  #deadAt = Infinity;
  /** PINGs since the peer last sent part of a response. */
  #pings = 0;

  constructor(timeout: number, owner: LivenessOwner) {
    this.#timeout = timeout;
    this.#owner = owner;
  }

  get doubtful(): boolean {
    return this.#state === "doubtful";
  }

  /** Bytes have come, which were part of a response or not. */
  heard(response: boolean): void {
    this.#heardAt = performance.now();
    this.#roundTrip ??= this.#heardAt - this.#createdAt;
    this.#state = "alive";
    this.#pingAt = this.#deadAt = Infinity;
    if (response) this.#pings = 0;
    this.#timer.wake(this.#heardAt + QUIET);
  }

  /** A request has gone out. The PING comes early enough to be judged by the time it times out. */
  sent(headersTimeout: number): void {
    if (this.#pingAt !== Infinity) return;
    this.#pingAt = performance.now() + Math.min(PATIENCE, headersTimeout / 2);
    this.#timer.wake(this.#pingAt);
  }

  /** A request has timed out, or was aborted, with no answer. */
  gaveUp(): void {
    const wait = Math.max(LEAST_WAIT, ROUND_TRIPS * this.#roundTrip!);
    if (this.#state === "alive" && this.#pingAt !== Infinity) {
      this.#ping(this.#pings < FREE_PINGS ? "PING" : "SETTINGS");
    } else if (this.#state === "pinged" && performance.now() - this.#pingedAt >= wait) {
      this.#state = "doubtful";
    }
  }

  stop(): void {
    this.#timer.stop();
  }

  #ping(type: ProbeType): void {
    const pingedAt = this.#pingedAt = performance.now();
    this.#state = "pinged";
    this.#pings++;
    this.#timer.wake(pingedAt + PATIENCE);
    // It may have had to wait behind an upload.
    this.#owner.probe(type).then(() => {
      if (this.#state === "alive" || this.#pingedAt !== pingedAt) return;
      this.#timer.wake(this.#deadAt = performance.now() + this.#timeout);
    });
  }

  /** Acts on what is due, and returns when to look again. */
  #check(now: number): number {
    if (this.#state === "alive") {
      const dueAt = this.#pings < FREE_PINGS
        ? Math.min(this.#pingAt, this.#heardAt + QUIET)
        : this.#pingedAt + SLOW_RATE;
      if (this.#owner.running === 0) return this.#pingAt = Infinity;
      if (dueAt > now) return dueAt;
      this.#ping("PING");
    } else if (this.#deadAt <= now) {
      this.#owner.died();
    } else if (this.#state === "pinged") {
      const doubtAt = this.#pingedAt + PATIENCE;
      if (doubtAt > now) return Math.min(doubtAt, this.#deadAt);
      this.#state = "doubtful";
      this.#owner.doubted();
    }
    return this.#deadAt;
  }
}
