/** Header compression (RFC 7541), with no I/O. Names and values are Latin-1. */
import { type Field, FieldTable, sizeOf, TABLE_SIZE } from "./field_table.ts";
import { ConnectionError } from "./frames.ts";
import { decodeHuffman, encodeHuffman, huffmanLength } from "./huffman.ts";

// §6: the bits that begin each representation.
const INDEXED = 0x80;
const ADDED = 0x40;
const RESIZE = 0x20;
const NEVER_ADDED = 0x10;
const NOT_ADDED = 0x00;
const HUFFMAN = 0x80;

// §7.1: whoever shares the connection could guess a secret in the table by the size of its requests.
const SECRET = new Set(["authorization", "proxy-authorization", "cookie"]);
const SELDOM_REPEATED = new Set([":path", "content-length", "traceparent", "x-request-id"]);

/** Every block that it makes must be sent, and in order. */
export class HpackEncoder {
  readonly #table = new FieldTable();
  /** The table's capacity, as the peer knows it. */
  #announced = TABLE_SIZE;

  /** Obeys the peer's SETTINGS_HEADER_TABLE_SIZE. */
  limit(size: number): void {
    this.#table.resize(Math.min(size, this.#table.capacity));
  }

  encode(fields: readonly Field[]): string {
    const { capacity } = this.#table;
    let block = capacity === this.#announced ? "" : integer(RESIZE, 5, capacity);
    this.#announced = capacity;
    for (const field of fields) block += this.#field(field);
    return block;
  }

  #field(field: Field): string {
    const table = this.#table;
    const [name, value] = field;
    const known = table.find(name, value);
    if (known) return integer(INDEXED, 7, known);
    const number = table.findName(name);
    const rest = number ? literal(value) : literal(name) + literal(value);
    if (SECRET.has(name)) return integer(NEVER_ADDED, 4, number) + rest;
    if (SELDOM_REPEATED.has(name) || sizeOf(field) > table.capacity / 2) {
      return integer(NOT_ADDED, 4, number) + rest;
    }
    table.add(field);
    return integer(ADDED, 6, number) + rest;
  }
}

/** §5.1: a number that begins in the low `bits` of a byte. */
function integer(prefix: number, bits: number, value: number): string {
  const full = (1 << bits) - 1;
  let text = String.fromCharCode(prefix | Math.min(value, full));
  if (value < full) return text;
  for (value -= full; value >= 128; value >>>= 7) text += String.fromCharCode(value & 127 | 128);
  return text + String.fromCharCode(value);
}

/** §5.2, in the shorter of its two forms: nginx bounds a field by the size that it is sent in. */
function literal(text: string): string {
  const length = huffmanLength(text);
  return length < text.length
    ? integer(HUFFMAN, 7, length) + encodeHuffman(text)
    : integer(0, 7, text.length) + text;
}

/** It must see every block, in order, even one that nobody wants: each may change the table. */
export class HpackDecoder {
  readonly #table = new FieldTable();
  readonly #maxSize: number;
  #block: Uint8Array = new Uint8Array();
  #at = 0;

  constructor(maxSize: number) {
    this.#maxSize = maxSize;
  }

  /** The fields of a block. Undefined if, as lines of HTTP/1.1, they would exceed `maxSize`. */
  decode(block: Uint8Array): Field[] | undefined {
    this.#block = block;
    this.#at = 0;
    const fields: Field[] = [];
    let size = 0;
    while (this.#at < block.length) {
      const first = block[this.#at]!;
      if (first >= RESIZE && first < ADDED) {
        const capacity = this.#integer(5);
        if (size > 0 || capacity > TABLE_SIZE) throw damaged("resizes the table wrongly");
        this.#table.resize(capacity);
        continue;
      }
      const field = first & INDEXED ? this.#known(this.#integer(7)) : this.#spelt(first >= ADDED);
      size += field[0].length + field[1].length + ": \r\n".length;
      if (size <= this.#maxSize) fields.push(field);
    }
    return size <= this.#maxSize ? fields : undefined;
  }

  #known(number: number): Field {
    const field = this.#table.at(number);
    if (!field) throw damaged(`names field ${number}, which is not in the table`);
    return field;
  }

  #spelt(added: boolean): Field {
    const number = this.#integer(added ? 6 : 4);
    const field: Field = [number ? this.#known(number)[0] : this.#literal(), this.#literal()];
    if (added) this.#table.add(field);
    return field;
  }

  #integer(bits: number): number {
    const full = (1 << bits) - 1;
    let value = this.#byte() & full;
    if (value < full) return value;
    for (let shift = 0; shift <= 28; shift += 7) {
      const byte = this.#byte();
      value += (byte & 127) * 2 ** shift;
      if (byte < 128) return value;
    }
    throw damaged("has a number that is too long");
  }

  #literal(): string {
    const block = this.#block;
    const coded = block[this.#at]! & HUFFMAN;
    const length = this.#integer(7);
    const start = this.#at;
    const end = this.#at += length;
    if (end > block.length) throw damaged("is cut short");
    return latin1(coded ? decodeHuffman(block, start, end) : block.subarray(start, end));
  }

  #byte(): number {
    if (this.#at >= this.#block.length) throw damaged("is cut short");
    return this.#block[this.#at++]!;
  }
}

/** TextDecoder's "latin1" is Windows-1252, which changes some bytes. */
function latin1(bytes: Uint8Array | number[]): string {
  const MAX_ARGUMENTS = 8192;
  if (bytes.length <= MAX_ARGUMENTS) return String.fromCharCode.apply(null, bytes as number[]);
  const half = bytes.length >>> 1;
  return latin1(bytes.slice(0, half)) + latin1(bytes.slice(half));
}

function damaged(why: string): ConnectionError {
  return new ConnectionError("COMPRESSION_ERROR", `a header block ${why}`);
}
