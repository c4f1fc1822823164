/** Every number that the policy goes by, with its reason. Times are milliseconds. */

// A Worker goes by these two as well.
export { AHEAD_MS, QUICK_MS } from "../../wire/cost.ts";

/** No more quick requests than the shared queue holds are passed ahead of the Workers. */
export const MOST_AHEAD = 256;
/** A shorter wait may be for a core or for the garbage collector, so nothing is concluded from it. */
export const NOTICE_MS = 20;
/** How soon to look again while a quick request stands unclaimed: the Worker woken for it may be blocked. */
export const TICK_MS = 2;
/** The same for any other. Each look takes a core from a Worker, and the next Worker is colder. */
export const CLAIM_MS = 10;
/** CPU time is compared over this long, and a reading of the memory is trusted for as long. */
export const SAMPLE_MS = 100;

/** A route's usual costs are the mean of about this many requests. */
export const MEAN_OF = 16;
/** Work that uses at least this share of a core computes. Any other waits. */
export const COMPUTES = 0.5;
/** One request, or route, is far heavier than another if it takes this many times as long. */
export const FAR = 4;
/** No request is overdue sooner than this. A major collection or a busy machine delays one by less. */
export const OVERDUE_MS = 250;
/** The policy plans no further ahead than this, which is about as long as a person waits. */
export const LONGEST_MS = 1000;
/** The share of the cores that requests which wait may fill. The listener needs the rest. */
export const CORE_SHARE = 0.75;
/** A start stalls the listener for about 30 ms, and Workers idle meanwhile. Past this many, another thread does it. */
export const FEW_WORKERS = 8;
/** The pause after a failed start doubles between these. */
export const BACKOFF_MS = { first: 100, last: 5000 };

/** When memory is short, one Worker in this many is kept for the reserve. */
export const RESERVED_SHARE = 8;
/** The share of a limit on memory that may be used. The rest is for heaps, which grow between collections. */
export const MEMORY_SHARE = 0.85;

/**
 * A route is overloaded once `least` clients, and one for each `served` that were served, have left
 * its queue within `ms`. A client that has waited `outlasts` times as long as they did is patient.
 */
export const OVERLOAD = { least: 3, served: 10, ms: 5000, outlasts: 1.5 };

/** Each Worker may block this long on a route, or as long as the app took to load: code is still compiled. */
export const WARM_UP_MS = 150;
/**
 * How long a route may block before it leaves the shared lane. Each request earns it a little, and so
 * does each millisecond that one is open, so that pauses of the collector do not move a busy route.
 */
export const ALLOWANCE_MS = { first: 120, most: 250, request: 0.5, open: 0.0002 };
/** Blocks this long move a route if they keep coming, however many quick requests it has too. */
export const LONG_BLOCKS = { ms: 50, count: 4, within: 10_000 };
/** A route is moved in the middle of a block this long. Its Worker reports a shorter one when it ends. */
export const STALL_MS = 1000;
/** A route shares again after so long, and so many requests, without a block. Each move doubles the time. */
export const QUIET = { ms: 60_000, most: 3_600_000, requests: 100 };
