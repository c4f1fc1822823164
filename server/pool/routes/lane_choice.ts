/** The two kinds of Worker in an `"auto"` pool. */
export type LaneName = "shared" | "exclusive";

/**
 * The milliseconds that a route may block before it is moved. `first` covers a cold start, when code
 * is still compiled. Each request adds a little, and so does each millisecond that one is open, so
 * that a pause of the garbage collector does not move a busy route.
 */
const ALLOWANCE = { first: 120, most: 250, request: 0.5, open: 0.0002 };
/** Blocks this long move a route if they keep coming, however many quick requests it has too. */
const LONG = { ms: 50, count: 4, within: 10_000 };
/** A route shares again after this long without blocking. Each move doubles it, so none flaps. */
const QUIET_MS = { first: 60_000, most: 3_600_000 };
const QUIET_REQUESTS = 100;
/** A guess must not start a Worker for each of a crowd of requests. */
const MOST_ON_A_GUESS = 4;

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
  #allowance = ALLOWANCE.first;
  #blockedAt: number | undefined;
  #longBlocks: number[] = [];
  #quietFor = QUIET_MS.first / 2;
  #quietSince = 0;
  #quietRequests = 0;

  /** A new route is `suspect` if those beside it block. */
  constructor(suspect: boolean) {
    this.state = suspect ? "suspect" : "shared";
  }

  /** The lane for a new request, when the route has `open` others. */
  lane(open: number): LaneName {
    if (this.state !== "suspect") return this.state;
    return open < MOST_ON_A_GUESS ? "exclusive" : "shared";
  }

  arrived(): void {
    this.#earn(ALLOWANCE.request);
  }

  /** Returns whether that moved it back. */
  answered(now: number): boolean {
    if (this.state === "suspect") this.state = "shared";
    if (this.state === "shared" || ++this.#quietRequests < QUIET_REQUESTS) return false;
    if (this.#allowance < ALLOWANCE.first || now - this.#quietSince < this.#quietFor) return false;
    this.state = "shared";
    return true;
  }

  /** Returns whether that moved it. */
  blocked(ms: number, open: number, now: number): boolean {
    this.#earn((now - (this.#blockedAt ?? now)) * open * ALLOWANCE.open);
    this.#blockedAt = now;
    this.#allowance -= ms;
    if (ms < LONG.ms) return this.#allowance < 0 && this.condemn(now);
    this.heavy = true;
    this.#longBlocks = [...this.#longBlocks.slice(1 - LONG.count), now];
    const keepsOn = this.#longBlocks.length === LONG.count &&
      now - this.#longBlocks[0]! < LONG.within;
    return (this.#allowance < 0 || keepsOn || this.state !== "shared") && this.condemn(now);
  }

  /** It must not share. Returns whether that moved it. */
  condemn(now: number): boolean {
    this.heavy = true;
    this.#allowance = Math.max(this.#allowance, 0);
    this.#quietSince = now;
    this.#quietRequests = 0;
    if (this.state === "exclusive") return false;
    this.state = "exclusive";
    this.#quietFor = Math.min(this.#quietFor * 2, QUIET_MS.most);
    return true;
  }

  #earn(ms: number): void {
    this.#allowance = Math.min(this.#allowance + ms, ALLOWANCE.most);
  }
}
