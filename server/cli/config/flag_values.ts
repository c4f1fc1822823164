/** The kinds of value that flags take. */
import { MAX_DELAY } from "../../../pipeline/util/options.ts";

/** Turns a flag's text into its value, or throws what `bad` gives it. */
export type Parse<T> = (text: string, bad: (wanted: string) => Error) => T;

/** How many of the bare number's unit each suffix is. */
type Units = ReadonlyMap<string, number>;

const UNLIMITED = /^(inf(inity)?|unlimited)$/i;
const TERM = /(\d*\.?\d+)\s?([a-z]*)\s?/gy;

function units(rows: Record<string, number>): Units {
  return new Map(
    Object.entries(rows).flatMap(([names, size]) => names.split(" ").map((name) => [name, size])),
  );
}

const TIME_UNITS = units({
  "ms msec millisecond milliseconds": 1,
  "s sec secs second seconds": 1000,
  "m min mins minute minutes": 60_000,
  "h hr hrs hour hours": 3_600_000,
  "d day days": 86_400_000,
});

/** Powers of 1024 however they are spelled, as nginx, Docker and Express read them. */
const SIZE_UNITS = units({
  "b byte bytes": 1,
  "k kb ki kib": 2 ** 10,
  "m mb mi mib": 2 ** 20,
  "g gb gi gib": 2 ** 30,
  "t tb ti tib": 2 ** 40,
});

/** The digits of `10_000` and `10,000`. `1,5` and `1,500s` may be fractions, so they are left. */
function wholeNumber(text: string): number {
  return /^\+?(\d+(_\d+)*|[1-9]\d{0,2}(,\d{3})+)$/.test(text) ? +text.replace(/\D/g, "") : NaN;
}

/** The sum of terms such as `1m30s`, or NaN. */
function withUnits(text: string, known: Units): number {
  const plain = text.toLowerCase().replace(/(?<=\d)_(?=\d)/g, "");
  const terms = [...plain.matchAll(TERM)];
  if (terms.length === 0 || terms.map(([term]) => term).join("") !== plain) return NaN;
  return terms.reduce((sum, [, count, unit]) => sum + +count! * (known.get(unit!) ?? NaN), 0);
}

export const text: Parse<string> = (text) => text;

/** To other programs `-` is the standard input or output, so it is not taken for a file's name. */
export const file: Parse<string> = (text, bad) => {
  if (text !== "-") return text;
  throw bad("a path; write ./- for a file of that name");
};

export const fileMode: Parse<number> = (text, bad) => {
  const [, digits] = /^(?:0o?)?([0-7]{3})$/.exec(text.trim()) ?? [];
  if (digits) return parseInt(digits, 8);
  throw bad("permissions in octal, such as 660");
};

export function count(least: number, most = Number.MAX_SAFE_INTEGER): Parse<number> {
  return (text, bad) => {
    const value = wholeNumber(text.trim());
    if (value >= least && value <= most) return value;
    const range = most < Number.MAX_SAFE_INTEGER
      ? `from ${least} to ${most}`
      : `of at least ${least}`;
    throw bad(`a whole number ${range}`);
  };
}

/** A bare number, or one with units of which `bare` make one. */
function quantity(known: Units, bare: number, least: number, most: number, wanted: string) {
  return ((given, bad) => {
    const text = given.trim();
    if (UNLIMITED.test(text)) return Infinity;
    const value = /[a-z]/i.test(text)
      ? Math.round(withUnits(text, known) / bare)
      : wholeNumber(text);
    if (value >= least && value <= most) return value;
    throw bad(`${wanted}, or Infinity for no limit`);
  }) satisfies Parse<number>;
}

export function milliseconds(least: number): Parse<number> {
  const wanted = `whole milliseconds or a time such as 30s or 1m30s, from ${least} ms to 24 days`;
  return quantity(TIME_UNITS, 1, least, MAX_DELAY, wanted);
}

export const bytes: Parse<number> = quantity(
  SIZE_UNITS,
  1,
  0,
  Number.MAX_SAFE_INTEGER,
  "whole bytes or a size such as 512k or 1.5mb",
);

export const megabytes: Parse<number> = quantity(
  SIZE_UNITS,
  2 ** 20,
  16,
  2 ** 20,
  "whole megabytes or a size such as 512M or 1.5G, of at least 16M and at most 1T",
);

export function choice<const T extends string>(...choices: T[]): Parse<T> {
  return (text, bad) => {
    const chosen = choices.find((choice) => choice === text.trim().toLowerCase());
    if (chosen) return chosen;
    throw bad(`one of ${choices.join(", ")}`);
  };
}

export const port: Parse<number> = (text, bad) => {
  if (/^[^/]*:\d+$/.test(text)) throw bad("the port alone; an address goes to --host");
  return count(0, 65535)(text, bad);
};

export const host: Parse<string> = (text, bad) => {
  if (text.includes("/")) throw bad("a name or an address, not a URL");
  if (/^(\[.*\]|[^:]*):\d+$/.test(text)) throw bad("the address alone; a port goes to --port");
  return text.trim();
};

export const address: Parse<{ hostname?: string; port: number }> = (text, bad) => {
  const [, v6, name, digits = ""] = /^(?:(?:\[(.+)\]|([^:/]+)):)?(\d+)$/.exec(text.trim()) ?? [];
  // To most servers `:9000` is every interface, which is too much to guess of a page with no login.
  const wanted = /^:\d+$/.test(text)
    ? `127.0.0.1${text} or 0.0.0.0${text}`
    : "a port, or HOST:PORT";
  return { hostname: v6 ?? name, port: port(digits, () => bad(wanted)) };
};
