/** Sums of histograms, and percentiles for the page, which need finer buckets than Prometheus gets. */
import { Histogram } from "../../../pipeline/telemetry/prometheus.ts";

/** From 0.05 ms to over a minute in steps of a fifth, which is the error of a percentile. */
const BOUNDS = Array.from({ length: 80 }, (_, step) => 0.05 * 1.2 ** step);

export function fineHistogram(): Histogram {
  return new Histogram(BOUNDS);
}

export function addTo(sum: Histogram, { counts, count, sum: total }: Histogram): void {
  counts.forEach((some, at) => sum.counts[at]! += some);
  sum.count += count;
  sum.sum += total;
}

export function quantile({ counts, count }: Histogram, share: number): number {
  let left = count * share;
  return BOUNDS[counts.findIndex((some) => (left -= some) <= 0)] ?? BOUNDS.at(-1)!;
}
