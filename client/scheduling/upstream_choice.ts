/** Which upstream of a BalancedPool gets a request. */
import type { Health } from "./health.ts";
import type { OriginPool } from "./origin_pool.ts";

export interface BalancedUpstream {
  /** Its origin, and its address if it has one. */
  readonly id: string;
  readonly pool: OriginPool;
  readonly health: Health;
  weight: number;
}

/** `earlier` has the ids of those that have failed this call before. `members` is not empty. */
export function choose(members: BalancedUpstream[], earlier?: Set<string>): BalancedUpstream {
  let eligible = awake(members);
  if (earlier?.size) {
    const last = [...earlier].at(-1);
    eligible = preferring(eligible, ({ id }) => !earlier.has(id));
    eligible = preferring(eligible, ({ id }) => id !== last);
  }
  // An upstream that fails fast has the least load, and would win every comparison. So it takes part
  // only in proportion to its trust.
  return lessLoadedOfTwo(trusted(eligible, Math.random()));
}

/** Whether the next request is unlikely to wait. */
export function anyHasRoom(members: BalancedUpstream[]): boolean {
  return trusted(awake(members), 1).some(({ pool }) => pool.hasRoom());
}

/** Those not resting. If all are, trying one beats failing for certain. */
function awake(members: BalancedUpstream[]): BalancedUpstream[] {
  return preferring(members, ({ health }) => !health.resting);
}

/** Those with at least this share of the best one's trust. */
function trusted(members: BalancedUpstream[], share: number): BalancedUpstream[] {
  const best = members.reduce((best, { health }) => Math.max(best, health.trust), 0);
  return members.filter(({ health }) => health.trust >= best * share);
}

function preferring<T>(all: T[], test: (one: T) => boolean): T[] {
  const preferred = all.filter(test);
  return preferred.length > 0 ? preferred : all;
}

/** Load counts against weight. A tie goes to the first, so light traffic is weighted too. */
function lessLoadedOfTwo(members: BalancedUpstream[]): BalancedUpstream {
  const first = draw(members);
  if (members.length === 1) return first;
  const second = draw(members.filter((member) => member !== first));
  if (first.pool.hasRoom() !== second.pool.hasRoom()) {
    return first.pool.hasRoom() ? first : second;
  }
  return second.pool.load / second.weight < first.pool.load / first.weight ? second : first;
}

function draw(members: BalancedUpstream[]): BalancedUpstream {
  let point = Math.random() * members.reduce((sum, { weight }) => sum + weight, 0);
  return members.find(({ weight }) => (point -= weight) < 0) ?? members[0]!;
}
