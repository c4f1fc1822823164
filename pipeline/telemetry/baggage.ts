/** The `baggage` header of W3C Baggage. */

/**
 * `member` is the entry as it came, with its properties, and goes on unchanged: encoding the value
 * again could triple it.
 */
export type BaggageEntry = [name: string, value: string, member?: string];

// §3.3.2 asks that this much is passed on; more is dropped.
const MAX_ENTRIES = 64;
const MAX_BYTES = 8192;

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
/** §3.3.1, `baggage-octet`. */
const OCTETS = /^[!#-+\--:<-[\]-~]*$/;
/** All that must be encoded, and "+" and "=", which some peers misread. */
const ESCAPED = /[^!#$&-*\--:<>-[\]-~]+/g;

/** The entries that fit. Of two with one name, the later counts. */
export function readBaggage(header: string): BaggageEntry[] {
  if (header === "") return [];
  const entries = new Map<string, BaggageEntry>();
  const fits = budget();
  for (const text of header.split(",")) {
    const entry = readMember(text);
    if (entry && fits(memberOf(entry))) entries.set(entry[0], entry);
    if (entries.size === MAX_ENTRIES) break;
  }
  return [...entries.values()];
}

function readMember(text: string): BaggageEntry | undefined {
  const [[name, encoded] = [], ...properties] = text.split(";")
    .map((part) => part.split(/=(.*)/s, 2).map((side) => side.trim()));
  if (!name || !TOKEN.test(name) || encoded === undefined) return undefined;
  const { value, isUtf8 } = decode(encoded);
  const legal = properties.filter(([key = "", its = ""]) => TOKEN.test(key) && OCTETS.test(its));
  const pair = [name, isUtf8 && OCTETS.test(encoded) ? encoded : encode(value)];
  return [name, value, [pair, ...legal].map((sides) => sides.join("=")).join(";")];
}

/** §3.3.1.3: what is not UTF-8 is read as U+FFFD. */
function decode(encoded: string): { value: string; isUtf8: boolean } {
  let isUtf8 = true;
  const value = encoded.replace(/(%[\da-f]{2})+/gi, (run) => {
    try {
      return decodeURIComponent(run);
    } catch {
      isUtf8 = false;
      const bytes = Uint8Array.from(run.slice(1).split("%"), (hex) => parseInt(hex, 16));
      return new TextDecoder().decode(bytes);
    }
  });
  return { value, isUtf8 };
}

function encode(value: string): string {
  return value.toWellFormed().replace(ESCAPED, encodeURIComponent);
}

function memberOf([name, value, member]: BaggageEntry): string {
  return member ?? `${name}=${encode(value)}`;
}

/** Says of one member after another whether there is room for it. */
function budget(): (member: string) => boolean {
  let bytes = -1;
  return (member) => {
    const fits = bytes + 1 + member.length <= MAX_BYTES;
    if (fits) bytes += 1 + member.length;
    return fits;
  };
}

/** The flow may have added entries, so the bounds apply again. */
export function writeBaggage(entries: readonly BaggageEntry[]): string {
  return entries.map(memberOf).filter(budget()).slice(0, MAX_ENTRIES).join(",");
}

/** Refuses an entry that the next service would have to drop. */
export function checkBaggage(name: string, value: string): void {
  const { length } = memberOf([name, value]);
  if (length <= MAX_BYTES) return;
  throw new RangeError(
    `Cannot set ${name}: it takes ${length} bytes as baggage, which holds ${MAX_BYTES}`,
  );
}
