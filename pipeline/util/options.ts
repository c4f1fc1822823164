/** The longest delay that `setTimeout` honours; a longer one fires at once. */
export const MAX_DELAY = 2 ** 31 - 1;

/** A value as an error message quotes it: short, and on one line. */
export function show(value: unknown): string {
  return Deno.inspect(value, { depth: 0, breakLength: Infinity, strAbbreviateSize: 80 });
}

/** The error for an option with a value that cannot be used. */
export function badOption(name: string, value: unknown, wanted: string): TypeError {
  return new TypeError(`Invalid option ${name}: got ${show(value)}, wanted ${wanted}`);
}

/** Checks a count or a size. `Infinity` lifts the limit. */
export function checkCount(name: string, value: number, least = 1): number {
  if (value === Infinity || (Number.isSafeInteger(value) && value >= least)) return value;
  throw badOption(name, value, `a whole number of at least ${least}`);
}

/** Checks a time in milliseconds. `Infinity` switches it off. */
export function checkTime(name: string, value: number, least = 1): number {
  if (value === Infinity || (typeof value === "number" && value >= least && value <= MAX_DELAY)) {
    return value;
  }
  throw badOption(name, value, `milliseconds from ${least} to ${MAX_DELAY}, or Infinity`);
}

/** Checks that a value is one of a few. */
export function checkChoice<T>(name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  throw badOption(name, value, `one of ${choices.map(show).join(", ")}`);
}

/** Refuses a misspelt option, which would otherwise leave a default silently in force. */
export function checkKeys(owner: string, options: object, known: readonly string[]): void {
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue;
    throw new TypeError(`Unknown ${owner} option ${show(name)}: wanted one of ${known.join(", ")}`);
  }
}
