import { ALLOWANCE_MS, FAR, LONG_BLOCKS, QUIET } from "./constants.ts";

/** The two kinds of Worker in an `"auto"` pool. */
export type LaneName = "shared" | "exclusive";

/**
 * Which lane one route belongs in. It reads no clock, and changes only through these calls:
 *
 * | From        | To          | When                                                       |
 * | ----------- | ----------- | ---------------------------------------------------------- |
 * | `suspect`   | `shared`    | its first request is answered without a long block         |
 * | `suspect`   | `exclusive` | it blocks for long, crashes or hangs                       |
 * | `shared`    | `exclusive` | it uses up its allowance, keeps blocking, crashes or hangs |
 * | `exclusive` | `shared`    | it has been quiet for long, over many requests             |
 */
export class LaneChoice {
  state: "suspect" | LaneName;
  /** Whether it has ever blocked for long, or crashed. */
  heavy = false;
  #allowance = ALLOWANCE_MS.first;
  #blockedAt: number | undefined;
  /** The blocks that have been using up its allowance. */
  #run = { count: 0, ms: 0, from: 0 };
  #longBlocks: number[] = [];
  #quietFor = QUIET.ms / 2;
  #quietSince = 0;
  #quietRequests = 0;

  /** A new route is `suspect` if those beside it block. */
  constructor(suspect: boolean) {
    this.state = suspect ? "suspect" : "shared";
  }

  /** The lane for a new request, when the route has `open` others. */
  lane(open: number): LaneName {
    if (this.state !== "suspect") return this.state;
    // A guess must not start a Worker for each of a crowd of requests.
    return open < FAR ? "exclusive" : "shared";
  }

  arrived(): void {
    this.#earn(ALLOWANCE_MS.request);
  }

  /** Returns whether that moved it back. */
  answered(now: number): boolean {
    if (this.state === "suspect") this.state = "shared";
    if (this.state === "shared" || ++this.#quietRequests < QUIET.requests) return false;
    if (this.#allowance < ALLOWANCE_MS.first || now - this.#quietSince < this.#quietFor) {
      return false;
    }
    this.state = "shared";
    return true;
  }

  /** Returns whether that moved it. */
  blocked(ms: number, open: number, now: number): boolean {
    this.#earn((now - (this.#blockedAt ?? now)) * open * ALLOWANCE_MS.open);
    this.#blockedAt = now;
    if (this.#allowance >= ALLOWANCE_MS.first) this.#run = { count: 0, ms: 0, from: now - ms };
    this.#run.count++;
    this.#run.ms += ms;
    this.#allowance -= ms;
    if (ms < LONG_BLOCKS.ms) return this.#allowance < 0 && this.condemn(now);
    this.heavy = true;
    this.#longBlocks = [...this.#longBlocks.slice(1 - LONG_BLOCKS.count), now];
    return (this.#allowance < 0 || this.#keepsOn(now) || this.state !== "shared") &&
      this.condemn(now);
  }

  /** Why `blocked` has just moved it. */
  get reason(): string {
    const { count, ms, from } = this.#run;
    const seconds = (start: number) => Math.ceil((this.#blockedAt! - start) / 1000);
    if (this.#keepsOn(this.#blockedAt!) && count < LONG_BLOCKS.count) {
      return `it blocked its Worker for over ${LONG_BLOCKS.ms} ms ${LONG_BLOCKS.count} times ` +
        `within ${seconds(this.#longBlocks[0]!)} s`;
    }
    if (count === 1) return `it blocked its Worker for ${Math.round(ms)} ms`;
    return `it blocked its Worker ${count} times within ${seconds(from)} s, ` +
      `for ${Math.round(ms)} ms in all`;
  }

  #keepsOn(now: number): boolean {
    return this.#longBlocks.length === LONG_BLOCKS.count &&
      now - this.#longBlocks[0]! < LONG_BLOCKS.within;
  }

  /** It must not share. Returns whether that moved it. */
  condemn(now: number): boolean {
    this.heavy = true;
    this.#allowance = Math.max(this.#allowance, 0);
    this.#quietSince = now;
    this.#quietRequests = 0;
    if (this.state === "exclusive") return false;
    this.state = "exclusive";
    this.#quietFor = Math.min(this.#quietFor * 2, QUIET.most);
    return true;
  }

  #earn(ms: number): void {
    this.#allowance = Math.min(this.#allowance + ms, ALLOWANCE_MS.most);
  }
}
