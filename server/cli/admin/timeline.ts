import type { Flow } from "../../../pipeline/flow.ts";
import { isHttpError } from "../../../pipeline/messages/http_error.ts";
import { Histogram } from "../../../pipeline/telemetry/prometheus.ts";
import type { Layer } from "../../../pipeline/types.ts";

/** As much as the page plots. */
const SECONDS = 120;
/** From 0.05 ms to over a minute in steps of a fifth, which is the error of a percentile. */
const BOUNDS = Array.from({ length: 80 }, (_, step) => 0.05 * 1.2 ** step);

/** One second: its responses, the 5xx among them, and the milliseconds to their heads. */
export interface TimelineSecond {
  count: number;
  errors: number;
  p50: number | null;
  p99: number | null;
}

/** The last two minutes, second by second. Requests move it on, so at rest it costs nothing. */
export class Timeline {
  readonly #ring: { second: number; errors: number; times: Histogram }[] = [];

  readonly layer: Layer = (_request, next, context) => {
    const start = performance.now();
    const response = next();
    response.then(
      (response) => this.#record(start, !(response?.status < 500)),
      (error) =>
        this.#record(
          start,
          isHttpError(error) ? error.status >= 500 : !(context as Flow).signal.aborted,
        ),
    );
    return response;
  };

  #record(start: number, failed: boolean): void {
    const now = performance.now();
    const second = Math.floor(now / 1000);
    let slot = this.#ring[second % (SECONDS + 1)];
    if (slot?.second !== second) {
      slot = this.#ring[second % (SECONDS + 1)] = {
        second,
        errors: 0,
        times: new Histogram(BOUNDS),
      };
    }
    slot.times.observe(now - start);
    if (failed) slot.errors++;
  }

  /** The seconds that are over, oldest first. */
  points(): TimelineSecond[] {
    const now = Math.floor(performance.now() / 1000);
    return Array.from({ length: SECONDS }, (_, at) => {
      const second = now - SECONDS + at;
      const slot = this.#ring[second % (SECONDS + 1)];
      if (slot?.second !== second) return { count: 0, errors: 0, p50: null, p99: null };
      const { times, errors } = slot;
      return { count: times.count, errors, p50: quantile(times, 0.5), p99: quantile(times, 0.99) };
    });
  }
}

function quantile({ counts, count }: Histogram, share: number): number {
  let left = count * share;
  return BOUNDS[counts.findIndex((some) => (left -= some) <= 0)] ?? BOUNDS.at(-1)!;
}
