/**
 * Compares contestants in alternating rounds, so that a noisy moment hurts them all alike, and
 * prints each one's median, its spread, and the first one's ratio to it.
 */

/** Several measurements of one run, by unit. More is better only where the unit ends in "/s" or is a %. */
export type Figures = Record<string, number>;

/** One row of work. The first contestant is ours, and each of them returns what it measured. */
export interface Comparison {
  title: string;
  /** For contestants that return one number: such as "requests/s" or "ms". */
  unit?: string;
  contestants: Record<string, () => number | Promise<number | Figures>>;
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

/** Runs and prints a row, if it is selected. */
export async function compare(row: Comparison): Promise<void> {
  if (!selected(row.title)) return;
  const only = Deno.args.find((arg) => arg.startsWith("--only="))?.slice("--only=".length).split(
    ",",
  );
  const entries = Object.entries(row.contestants)
    .filter(([name]) => only?.includes(name) ?? true)
    .map(([name, measure]) => ({ name, measure, runs: [] as Figures[] }));
  if (entries.length === 0) return;
  const rounds = flag("rounds", row.rounds ?? 3);
  for (let round = 0; round < rounds; round++) {
    // Each round starts with the next contestant, so that none always runs on a cold machine.
    for (let turn = 0; turn < entries.length; turn++) {
      const { name, measure, runs } = entries[(round + turn) % entries.length]!;
      const result = await measure();
      const figures = typeof result === "number" ? { [row.unit!]: result } : result;
      if (!Object.values(figures).every(Number.isFinite)) {
        throw new Error(`${row.title}: ${name} measured ${Deno.inspect(figures)}`);
      }
      runs.push(figures);
    }
  }
  console.log(`\n${row.title} (median and range of ${rounds} rounds)`);
  for (const unit of Object.keys(entries[0]!.runs[0]!)) {
    print(unit, entries.map(({ name, runs }) => [name, runs.map((run) => run[unit]!)]));
  }
}

/** The ratio is turned over where less is better, so that above 1 is always a win. */
function print(unit: string, entries: [name: string, samples: number[]][]): void {
  console.log(`  ${unit}`);
  const ours = median(entries[0]![1]);
  const width = Math.max(...entries.map(([name]) => name.length));
  for (const [index, [name, samples]] of entries.entries()) {
    const middle = median(samples);
    const range = `${format(Math.min(...samples))} to ${format(Math.max(...samples))}`;
    const ratio = /\/s$|^%/.test(unit) ? ours / middle : middle / ours;
    const verdict = index === 0 || !Number.isFinite(ratio) ? "" : `ours ${ratio.toFixed(2)}×`;
    const cells = [name.padEnd(width), format(middle).padStart(9), range.padEnd(20), verdict];
    console.log(`    ${cells.join("  ")}`.trimEnd());
  }
}

function format(value: number): string {
  const digits = Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2;
  return value.toLocaleString("en", { maximumFractionDigits: digits });
}
