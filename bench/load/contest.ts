import { compute } from "../apps/cpu.ts";
import type { Running } from "../servers.ts";
import { type Comparison, type Figures, median } from "./report.ts";

export type Starts = Record<string, () => Promise<Running>>;

/** Each round has a new process, and nothing else is running. */
export function each(
  starts: Starts,
  run: (server: Running) => Promise<number | Figures>,
): Comparison["contestants"] {
  return Object.fromEntries(
    Object.entries(starts).map(([name, start]) => [name, async () => {
      await using server = await start();
      return await run(server);
    }]),
  );
}

let stepsPerMs: number | undefined;

/** How many steps of `compute` take this long on this machine. */
export function stepsFor(ms: number): number {
  stepsPerMs ??= 5e4 / median(Array.from({ length: 9 }, () => {
    const start = performance.now();
    compute(5e4);
    return performance.now() - start;
  }));
  return Math.round(ms * stepsPerMs);
}
