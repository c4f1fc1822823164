import type { WorkerPoolOptions } from "./options.ts";
import type { LaneName } from "./policy/lane_choice.ts";
import type { Limits } from "./policy/terms.ts";

/** A pool's options as one of its lanes sees them. */
export type LaneOptions = WorkerPoolOptions & { lane: LaneName };

/** The shared lane's Workers only wait, or are few for want of cores. The rest stand in for any that block. */
const MOST_SHARED = 32;

/** The options of each of a pool's lanes. An `"auto"` pool divides `min` and `max`. */
export function laneOptions(options: WorkerPoolOptions): LaneOptions[] {
  const { isolation, min, max, settings, concurrency } = options;
  if (isolation !== "auto") {
    return [{ ...options, lane: settings.shared ? "shared" : "exclusive" }];
  }
  const sharedMax = Math.min(Math.ceil(max / 3), MOST_SHARED);
  const sharedMin = Math.min(Math.ceil(min / 2), sharedMax);
  return [{
    ...options,
    lane: "shared",
    min: sharedMin,
    max: sharedMax,
    reserve: 0,
    settings: { ...settings, shared: true, capacity: concurrency },
  }, {
    ...options,
    lane: "exclusive",
    min: Math.max(min - sharedMin, 1),
    max: max - sharedMax,
  }];
}

/** What a lane's policy goes by. */
export function limitsOf(options: LaneOptions): Limits {
  const { shared, capacity } = options.settings;
  return {
    ...options,
    isolation: options.settings.single ? "single" : options.isolation,
    cores: navigator.hardwareConcurrency,
    concurrency: shared ? capacity : undefined,
  };
}
