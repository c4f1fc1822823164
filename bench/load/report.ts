/**
 * Compares contestants in alternating rounds, so that a noisy moment hurts them all alike, and
 * prints each one's median, its spread, and the first one's ratio to it.
 */

/** One row of work. The first contestant is ours, and each of them returns one measurement. */
export interface Comparison {
  title: string;
  /** Such as "requests/s" or "ms". */
  unit: string;
  contestants: Record<string, () => number | Promise<number>>;
  /** Whether less is better. The ratio is then turned over, so that above 1 is always a win. */
  lowerIsBetter?: boolean;
  /** Three by default, or what `--rounds=N` says. */
  rounds?: number;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)]! + sorted[Math.ceil(middle)]!) / 2;
}

/** The number after `--name=` on the command line. */
export function flag(name: string, fallback: number): number {
  const text = Deno.args.find((arg) => arg.startsWith(`--${name}=`))?.slice(name.length + 3);
  if (text === undefined) return fallback;
  if (Number(text) > 0) return Number(text);
  throw new TypeError(`Invalid flag --${name}: got "${text}", wanted a number above 0`);
}

/** Whether a row is to run: all do, unless the command line has words to look for in titles. */
export function selected(title: string): boolean {
  const words = Deno.args.filter((arg) => !arg.startsWith("--"));
  return words.length === 0 ||
    words.some((word) => title.toLowerCase().includes(word.toLowerCase()));
}

/** Runs and prints a row, if it is selected. It returns the medians by name. */
export async function compare(row: Comparison): Promise<Record<string, number>> {
  if (!selected(row.title)) return {};
  const entries = Object.entries(row.contestants)
    .map(([name, measure]) => ({ name, measure, samples: [] as number[] }));
  const rounds = flag("rounds", row.rounds ?? 3);
  for (let round = 0; round < rounds; round++) {
    // Each round starts with the next contestant, so that none always runs on a cold machine.
    for (let turn = 0; turn < entries.length; turn++) {
      const { name, measure, samples } = entries[(round + turn) % entries.length]!;
      const value = await measure();
      if (!Number.isFinite(value)) throw new Error(`${row.title}: ${name} measured ${value}`);
      samples.push(value);
    }
  }

  console.log(`\n${row.title} (${row.unit}; median and range of ${rounds} rounds)`);
  const ours = median(entries[0]!.samples);
  const width = Math.max(...entries.map(({ name }) => name.length));
  for (const [index, { name, samples }] of entries.entries()) {
    const middle = median(samples);
    const range = `${format(Math.min(...samples))} to ${format(Math.max(...samples))}`;
    const ratio = row.lowerIsBetter ? middle / ours : ours / middle;
    const verdict = index === 0 || !Number.isFinite(ratio) ? "" : `ours ${ratio.toFixed(2)}×`;
    const cells = [name.padEnd(width), format(middle).padStart(9), range.padEnd(20), verdict];
    console.log(`  ${cells.join("  ")}`.trimEnd());
  }
  return Object.fromEntries(entries.map(({ name, samples }) => [name, median(samples)]));
}

function format(value: number): string {
  const digits = Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2;
  return value.toLocaleString("en", { maximumFractionDigits: digits });
}
