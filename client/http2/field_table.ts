/** The fields that HPACK names by number (RFC 7541 §2.3). Each direction has a table of its own. */

export type Field = readonly [name: string, value: string];

/** The size that a table starts with (RFC 9113 §6.5.2). We never let one grow past it. */
export const TABLE_SIZE = 4096;

// Appendix A, from number 1.
const STATIC: readonly Field[] = `
  :authority | :method GET | :method POST | :path / | :path /index.html | :scheme http |
  :scheme https | :status 200 | :status 204 | :status 206 | :status 304 | :status 400 |
  :status 404 | :status 500 | accept-charset | accept-encoding gzip, deflate | accept-language |
  accept-ranges | accept | access-control-allow-origin | age | allow | authorization |
  cache-control | content-disposition | content-encoding | content-language | content-length |
  content-location | content-range | content-type | cookie | date | etag | expect | expires | from |
  host | if-match | if-modified-since | if-none-match | if-range | if-unmodified-since |
  last-modified | link | location | max-forwards | proxy-authenticate | proxy-authorization |
  range | referer | refresh | retry-after | server | set-cookie | strict-transport-security |
  transfer-encoding | user-agent | vary | via | www-authenticate
`.split("|").map((entry) => {
  const [name, ...words] = entry.trim().split(" ");
  return [name!, words.join(" ")];
});

const STATIC_NAMES = new Map(STATIC.map(([name], at) => [name, at + 1] as const).reverse());

export class FieldTable {
  /** The newest first. */
  readonly #fields: Field[] = [];
  #size = 0;
  #capacity = TABLE_SIZE;

  get capacity(): number {
    return this.#capacity;
  }

  at(number: number): Field | undefined {
    return number > STATIC.length ? this.#fields[number - STATIC.length - 1] : STATIC[number - 1];
  }

  /** The number of this very field, or 0. */
  find(name: string, value: string): number {
    for (let number = this.findName(name); number && STATIC[number - 1]?.[0] === name; number++) {
      if (STATIC[number - 1]![1] === value) return number;
    }
    const at = this.#fields.findIndex((field) => field[0] === name && field[1] === value);
    return at < 0 ? 0 : STATIC.length + at + 1;
  }

  /** The number of the first static field with this name, or 0. */
  findName(name: string): number {
    return STATIC_NAMES.get(name) ?? 0;
  }

  add(field: Field): void {
    this.#fields.unshift(field);
    this.#size += sizeOf(field);
    this.resize(this.#capacity);
  }

  /** §4.3: the oldest fields make way. */
  resize(capacity: number): void {
    this.#capacity = capacity;
    while (this.#size > capacity) this.#size -= sizeOf(this.#fields.pop()!);
  }
}

/** §4.1. */
export function sizeOf(field: Field): number {
  return field[0].length + field[1].length + 32;
}
