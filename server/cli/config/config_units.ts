/** Times and sizes in the config file may be written as the flags take them. */
import { badOption } from "../../../pipeline/util/options.ts";
import { bytes, fileMode, megabytes, milliseconds, type Parse } from "./flag_values.ts";

/** A string of digits alone is read in the unit that a number has. Ranges are checked later. */
function parserOf(key: string): Parse<number> | undefined {
  if (/timeout$|^drain(Delay)?$/i.test(key)) return milliseconds(0);
  if (key.endsWith("Memory")) return megabytes;
  return key === "maxBody" ? bytes : key === "socketMode" ? fileMode : undefined;
}

/** Options whose numbers are no longer strings. */
export type WithNumbers<T> = { [K in keyof T]: number extends T[K] ? Exclude<T[K], string> : T[K] };

export function withNumbers<T extends object>(options: T): WithNumbers<T> {
  return Object.fromEntries(
    Object.entries(options).map(([key, value]) => {
      const parse = typeof value === "string" ? parserOf(key) : undefined;
      return [key, parse ? parse(value, (wanted) => badOption(key, value, wanted)) : value];
    }),
  ) as WithNumbers<T>;
}
