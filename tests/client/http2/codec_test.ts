/** Frames and HPACK, without a socket. peers_test.ts holds them against other implementations. */
import { assert, assertEquals, assertThrows } from "@std/assert";
import * as fc from "fast-check";
import { ConnectionError, FrameParser } from "../../../client/http2/frames.ts";
import { HpackDecoder, HpackEncoder } from "../../../client/http2/hpack.ts";
import { decodeHuffman, encodeHuffman, huffmanLength } from "../../../client/http2/huffman.ts";
import { bytesOf, seeded, textOf } from "../util.ts";
import {
  DATA,
  frame,
  GOAWAY,
  HEADERS,
  int,
  literal,
  PING,
  RST_STREAM,
  SETTINGS,
} from "./frames.ts";

/** The frames of a text that comes in pieces of this size. */
function framesOf(text: string, size: number) {
  const parser = new FrameParser();
  const found = [];
  for (let at = 0; at < text.length;) {
    const space = parser.space();
    const piece = bytesOf(text.slice(at, at + Math.min(size, space.length)));
    space.set(piece);
    parser.filled(piece.length);
    at += piece.length;
    for (let next; (next = parser.next());) {
      found.push([next.type, next.id, next.length, textOf(next.payload)]);
    }
  }
  return found;
}

Deno.test("frames are the same whole, byte by byte and before an unfinished one", () => {
  const big = "x".repeat(16_384);
  const text = frame(SETTINGS, 0, 0) + frame(DATA, 8, 1, "\x02ab\0\0") +
    frame(HEADERS, 0x2c, 2 ** 31 + 3, `\x01${int(0)}\x10\x88\0`) + frame(99, 255, 7, "?") +
    frame(DATA, 0, 5, big).repeat(9);
  const wanted = [
    [SETTINGS, 0, 0, ""],
    [DATA, 1, 5, "ab"],
    [HEADERS, 3, 8, "\x88"],
    [99, 7, 1, "?"],
    ...Array(9).fill([DATA, 5, big.length, big]),
  ];
  for (const size of [Infinity, 1, 10_007]) {
    assertEquals(framesOf(text + frame(DATA, 0, 1, "cut").slice(0, -1), size), wanted);
  }
});

Deno.test("a frame of an impossible shape is refused, whole and byte by byte", () => {
  const cases = [
    ["FRAME_SIZE_ERROR", frame(DATA, 0, 1, "x".repeat(16_385))],
    ["FRAME_SIZE_ERROR", frame(PING, 0, 0, "short")],
    ["FRAME_SIZE_ERROR", frame(RST_STREAM, 0, 1)],
    ["FRAME_SIZE_ERROR", frame(SETTINGS, 0, 0, "odd")],
    ["FRAME_SIZE_ERROR", frame(SETTINGS, 1, 0, "123456")],
    ["FRAME_SIZE_ERROR", frame(GOAWAY, 0, 0, int(0))],
    ["PROTOCOL_ERROR", frame(HEADERS, 4, 0, "\x88")],
    ["PROTOCOL_ERROR", frame(SETTINGS, 0, 1)],
    ["PROTOCOL_ERROR", frame(DATA, 8, 1, "\x02a")],
    ["PROTOCOL_ERROR", frame(DATA, 8, 1)],
    ["PROTOCOL_ERROR", frame(HEADERS, 0x24, 1, "1234")],
  ];
  for (const [code, text] of cases) {
    for (const size of [Infinity, 1]) {
      assertEquals(assertThrows(() => framesOf(text, size), ConnectionError).code, code);
    }
  }
});

Deno.test("any run of header blocks decodes to what was encoded, as the table fills and shrinks", () => {
  const name = fc.constantFrom(":path", ":method", "cookie", "accept", "x-a", "x-b");
  const bytes = fc.uint8Array({ maxLength: 700, size: "max" }).map(textOf);
  const value = fc.oneof(fc.constantFrom("", "/", "GET", "v".repeat(127), "w".repeat(900)), bytes);
  const block = fc.tuple(fc.array(fc.tuple(name, value)), fc.option(fc.nat(5000), { freq: 2 }));
  fc.assert(
    fc.property(fc.array(block, { maxLength: 30, size: "max" }), (blocks) => {
      const [encoder, decoder] = [new HpackEncoder(), new HpackDecoder(Infinity)];
      for (const [fields, limit] of blocks) {
        if (limit !== null) encoder.limit(limit);
        assertEquals(decoder.decode(bytesOf(encoder.encode(fields))), fields);
      }
    }),
    seeded(50),
  );
});

Deno.test("any text comes back from its Huffman code, which has the length that was foretold", () => {
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 1, maxLength: 40 }), (bytes) => {
      const coded = bytesOf(encodeHuffman(textOf(bytes)));
      assertEquals(coded.length, huffmanLength(textOf(bytes)));
      assertEquals(decodeHuffman(coded, 0, coded.length), [...bytes]);
    }),
    seeded(500),
  );
});

Deno.test("a repeated field costs one byte, and a credential never enters the table", () => {
  const encoder = new HpackEncoder();
  const twice = (field) => [1, 2].map(() => encoder.encode([field]));
  assertEquals(twice(["x-app", "shop"])[1], "\xbe");
  assertEquals(twice(["authorization", "t"]), ["\x1f\x08\x01t", "\x1f\x08\x01t"]);
});

Deno.test("a damaged header block is refused", () => {
  const cases = {
    "field 0": "\x80",
    "a field past the table": "\xbe",
    "a field that was evicted": "\x20\x40\x01a\x01b\xbe",
    "a number with no end": "\xff\xff\xff\xff\xff\xff\xff\x01",
    "a table larger than we allow": "\x3f\xe2\x1f",
    "a resize after a field": "\x88\x20",
    "padding that is not all ones": "\0\x01a\x81\0",
    "a whole byte of padding": "\0\x01a\x82\x07\xff",
    "the end-of-string code": "\0\x01a\x84\xff\xff\xff\xff",
  };
  const whole = literal("name", "value");
  for (let size = 1; size < whole.length; size++) cases[`cut at ${size}`] = whole.slice(0, size);
  for (const [name, block] of Object.entries(cases)) {
    assertThrows(() => new HpackDecoder(1000).decode(bytesOf(block)), ConnectionError, "", name);
  }
});

Deno.test("random bytes are decoded or refused, and never throw anything else", () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 40 }), (bytes) => {
      try {
        new HpackDecoder(1000).decode(bytes);
      } catch (error) {
        assert(error instanceof ConnectionError, error);
      }
    }),
    seeded(3000),
  );
});
