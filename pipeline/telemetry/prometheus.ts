/** The Prometheus text format, version 0.0.4. */

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

export type Labels = Readonly<Record<string, string | number>>;
/** One line. `suffix` goes on the family's name, as a histogram's `_bucket` does. */
export type Sample = [labels: Labels, value: number, suffix?: string];

/** Upper bounds in milliseconds. */
export const DEFAULT_BUCKETS: readonly number[] = [
  1,
  2.5,
  5,
  10,
  25,
  50,
  100,
  250,
  500,
  1000,
  2500,
  5000,
  10_000,
];

/** Times in fixed buckets. It takes milliseconds, and shows the seconds that Prometheus expects. */
export class Histogram {
  readonly bounds: readonly number[];
  /** For each bound, the times above the one before it; the last is for those above all. */
  readonly counts: number[];
  count = 0;
  sum = 0;

  constructor(bounds: readonly number[] = DEFAULT_BUCKETS) {
    this.bounds = bounds;
    this.counts = Array(bounds.length + 1).fill(0);
  }

  observe(ms: number): void {
    let index = 0;
    while (index < this.bounds.length && ms > this.bounds[index]!) index++;
    this.counts[index]!++;
    this.count++;
    this.sum += ms;
  }

  samples(labels: Labels = {}): Sample[] {
    let total = 0;
    const buckets = this.counts.map((count, index): Sample => {
      const le = index < this.bounds.length ? this.bounds[index]! / 1000 : "+Inf";
      return [{ ...labels, le }, total += count, "_bucket"];
    });
    return [...buckets, [labels, this.sum / 1000, "_sum"], [labels, this.count, "_count"]];
  }
}

/** One metric with all its samples, ending in a line break. */
export function family(
  name: string,
  type: "counter" | "gauge" | "histogram",
  help: string,
  samples: Iterable<Sample>,
): string {
  let text = `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
  for (const [labels, value, suffix = ""] of samples) {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escape(text)}"`);
    text += `${name}${suffix}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`;
  }
  return text;
}

function escape(value: string | number): string {
  return String(value).replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
}
