/** `deno task test` sets this, to stay quick. Any other run takes every backend and adapter. */
const IS_QUICK = Deno.env.get("BULKHEAD_TESTS") === "quick";

/** All the `cases`, or in a quick run the `few` that stand for them. */
export function allOr<T>(cases: T[], few: T[]): T[] {
  return IS_QUICK ? few : cases;
}

/** Every combination of one value from each axis, or in a quick run the `few` that stand for them. */
export function matrix(axes: string[][], few: string[][]): string[][] {
  const extend = (rows: string[][], axis: string[]) =>
    rows.flatMap((row) => axis.map((value) => [...row, value]));
  return allOr(axes.reduce(extend, [[]]), few);
}

/** The options of a test that is too slow for a quick run. */
export const FULL_RUN_ONLY = { ignore: IS_QUICK };

export const BACKENDS = allOr(["thread", "process"], ["thread"]);
