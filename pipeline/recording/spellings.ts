/**
 * Finds a value in a text however it is escaped there. Escapes nest, as with JSON in a query, so the
 * text is decoded in each way that changes it, and what is found is traced back to where it stood.
 */
import { type ByteString, fromByteString, percentDecode, utf8Of } from "./exchange.ts";

/** A part of a text, with its end exclusive. */
export interface Span {
  start: number;
  end: number;
}

/** A text with some of its escapes undone. */
export interface Reading {
  readonly text: ByteString;
  /** How many layers of escapes have been undone. */
  readonly depth: number;
  /** Where a part of this reading stands in the text as it was written. */
  source(span: Span): Span;
}

// Enough for JSON in a query that is quoted in JSON.
const MAX_DEPTH = 3;
const CONTROLS: Record<string, string> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };
const ENTITIES: Record<string, string> = { amp: "&", apos: "'", gt: ">", lt: "<", quot: '"' };

type Escape = [pattern: RegExp, undo: (escape: string) => ByteString];

/** Those of URLs, of JSON, and of HTML and XML. */
const ESCAPES: Escape[] = [
  [/%[\da-f]{2}/gi, percentDecode],
  [
    /\\ud[89ab][\da-f]{2}\\ud[c-f][\da-f]{2}|\\u[\da-f]{4}|\\["'\\/bfnrt]/gi,
    (escape) =>
      escape.length > 2
        ? utf8Of(JSON.parse(`"${escape.toLowerCase()}"`))
        : CONTROLS[escape[1]!] ?? escape[1]!,
  ],
  [/&(?:amp|apos|gt|lt|quot|#\d{1,6}|#[xX][\da-fA-F]{1,5});/g, (escape) => {
    const name = escape.slice(1, -1);
    return ENTITIES[name] ?? utf8Of(String.fromCodePoint(Number(`0${name.slice(1)}`)));
  }],
];

/** The text itself, and then its other readings, the least decoded first. */
export function readingsOf(text: ByteString): Reading[] {
  // Binary data has escapes of every kind by chance.
  const most = text.includes("\0") ? 1 : MAX_DEPTH;
  const readings: Reading[] = [{ text, depth: 0, source: (span) => span }];
  for (const outer of readings) {
    if (outer.depth === most) break;
    for (const escape of ESCAPES) {
      const inner = decode(outer, escape);
      if (!readings.some(({ text }) => text === inner.text)) readings.push(inner);
    }
  }
  return readings;
}

function decode(outer: Reading, [pattern, undo]: Escape): Reading {
  // For each escape: where it ends in this reading, and how far the outer one is ahead from there.
  const ends = [0], shifts = [0];
  const text = outer.text.replace(pattern, (escape, at: number) => {
    const plain = undo(escape);
    shifts.push(shifts.at(-1)! + escape.length - plain.length);
    ends.push(at + escape.length - shifts.at(-1)!);
    return plain;
  });
  function place(at: number): number {
    let [low, high] = [0, ends.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (ends[middle]! <= at) low = middle;
      else high = middle;
    }
    return at + shifts[low]!;
  }
  return {
    text,
    depth: outer.depth + 1,
    source: ({ start, end }) => outer.source({ start: place(start), end: place(end) }),
  };
}

/** A form writes a space as "+". Both are searched as one, which keeps each position. */
const withSpaces = (text: ByteString) => text.replaceAll("+", " ");

/** Values to search for. */
export class Needles {
  readonly #texts = new Set<ByteString>();

  /** The value may itself be escaped, as when it was taken from a query. */
  add(value: ByteString): void {
    for (const { text } of readingsOf(value)) {
      const decoded = new TextDecoder().decode(fromByteString(text));
      // A header holds Latin-1 where a body holds UTF-8, and a form's lines end in CR LF.
      const forms = [text, decoded, utf8Of(text), text.replace(/\r\n?|\n/g, "\r\n")];
      for (const form of forms) this.#texts.add(withSpaces(form));
    }
  }

  /** Adds the value in hex, and what it gives in base64 at each of the three offsets. */
  addEncoded(value: ByteString): void {
    const hex = fromByteString(value).toHex();
    this.#texts.add(hex).add(hex.toUpperCase());
    for (const offset of [0, 1, 2]) {
      const [first, last] = [offset * 8 / 6, (offset + value.length) * 8 / 6];
      const digits = btoa("\0".repeat(offset) + value).slice(Math.ceil(first), Math.floor(last));
      this.#texts.add(withSpaces(digits)).add(digits.replaceAll("+", "-").replaceAll("/", "_"));
    }
  }

  *spansIn(readings: readonly Reading[]): Generator<Span> {
    for (const { text, source } of readings) {
      const searched = withSpaces(text);
      for (const needle of this.#texts) {
        for (let at = -1; (at = searched.indexOf(needle, at + 1)) >= 0;) {
          yield source({ start: at, end: at + needle.length });
        }
      }
    }
  }
}
