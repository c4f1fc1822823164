import type { Flow } from "../../../pipeline/flow.ts";
import { isHttpError } from "../../../pipeline/messages/http_error.ts";
import type { Histogram } from "../../../pipeline/telemetry/prometheus.ts";
import type { Layer } from "../../../pipeline/types.ts";
import { fineHistogram, quantile } from "./latency.ts";

/** As much as the page plots. */
const SECONDS = 120;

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
        times: fineHistogram(),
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
