import { checkKeys, checkTime } from "../../pipeline/util/options.ts";
import type { Plugin } from "./config/types.ts";

/** Options for {@linkcode eventLoopLag}. */
export interface EventLoopLagOptions {
  /**
   * The milliseconds between two samples. A shorter stall may fall between them.
   * @default {50}
   */
  interval?: number;
  /**
   * A lag of this many milliseconds is logged as a warning, at most once in ten seconds.
   * @default {100}
   */
  threshold?: number;
}

/** Long enough for a scrape to see a stall. */
const WINDOW_MS = 10_000;

/**
 * A plugin that reports how late the listener's timers fire: whatever blocks that thread delays
 * every request. The status `event_loop_lag_ms` is the worst lag of the last ten to twenty seconds.
 *
 * @example
 * ```ts
 * import { eventLoopLag, type RunnerConfig } from "@bulkhead/http";
 *
 * export default { app: "./app.ts", plugins: [eventLoopLag()] } satisfies RunnerConfig;
 * ```
 */
export function eventLoopLag(options: EventLoopLagOptions = {}): Plugin {
  checkKeys("eventLoopLag", options, ["interval", "threshold"]);
  const interval = checkTime("interval", options.interval ?? 50);
  const threshold = checkTime("threshold", options.threshold ?? 100);
  let timer: ReturnType<typeof setTimeout> | undefined;
  return {
    name: "eventLoopLag",
    start({ logger, status }) {
      let last = performance.now(), opened = last, warned = -Infinity;
      let worst = 0, worstBefore = 0;
      const sample = () => {
        const now = performance.now();
        const lag = Math.max(Math.round(now - last - interval), 0);
        if (now - opened >= WINDOW_MS) [opened, worstBefore, worst] = [now, worst, 0];
        worst = Math.max(worst, lag);
        status.set("event_loop_lag_ms", Math.max(worst, worstBefore));
        if (lag >= threshold && now - warned >= WINDOW_MS) {
          warned = now;
          logger.warn(`The listener's thread was blocked for at least ${lag} ms`);
        }
        last = now;
        if (interval < Infinity) timer = setTimeout(sample, interval);
      };
      sample();
    },
    stop: () => clearTimeout(timer),
  };
}
