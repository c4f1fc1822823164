// The wire has no public face, so these reach inside.
import { assert, assertEquals, assertThrows } from "@std/assert";
import * as fc from "fast-check";
import { encode, frame, FrameReader, Kind, MAX_FRAME } from "../../../server/wire/frames/frame.ts";
import { Ring } from "../../../server/wire/shared_memory/ring.ts";

const SEEDED = { seed: 8, numRuns: 1000 };
const word = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const frames = fc.array(
  fc.record({
    kind: fc.constantFrom(...Object.values(Kind)),
    id: word,
    flags: fc.nat(0xffff),
    value: word,
    text: fc.oneof(fc.string({ unit: "binary" }), fc.constant("\ufeff€".repeat(4000))),
    bytes: fc.uint8Array({ maxLength: 100 }),
  }).map((parts) => frame(parts.kind, parts.id, parts)),
  { minLength: 1, maxLength: 6 },
);
const steps = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });

function readAll(bytes, sizes) {
  const reader = new FrameReader();
  const read = [];
  for (let at = 0, step = 0; at < bytes.length;) {
    reader.push(bytes.subarray(at, at += sizes[step++ % sizes.length]));
    for (let next; (next = reader.next());) read.push(next);
  }
  return read;
}

Deno.test("any split of the wire's bytes reads as the same frames", () => {
  fc.assert(
    fc.property(frames, steps, (sent, sizes) => {
      assertEquals(readAll(Buffer.concat(sent.map(encode)), sizes), sent);
    }),
    { ...SEEDED, numRuns: 300 },
  );
});

Deno.test("damaged bytes are refused, or read as frames made of no more than those bytes", () => {
  const outcomes = new Set();
  const damage = fc.array(fc.tuple(fc.nat(60), fc.nat(255)), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(frames, damage, steps, (sent, changes, sizes) => {
      const bytes = Buffer.concat(sent.map(encode));
      for (const [at, value] of changes) bytes[at % bytes.length] = value;
      let read;
      try {
        read = readAll(bytes, sizes);
      } catch (error) {
        outcomes.add("refused");
        return assert(error.message.startsWith("Cannot read a frame"), error.message);
      }
      outcomes.add("read");
      assert(read.every(({ kind }) => Object.values(Kind).includes(kind)));
      assert(
        read.reduce((sum, { text, bytes }) => sum + 20 + text.length + bytes.length, 0) <=
          bytes.length,
      );
    }),
    SEEDED,
  );
  assertEquals(outcomes.size, 2);
});

Deno.test("a frame at the limit crosses, and one over it is refused by its sender", () => {
  const sized = (size) => frame(Kind.Message, 1, { bytes: new Uint8Array(size - 24) });
  assertEquals(readAll(encode(sized(MAX_FRAME)), [2 ** 20])[0].bytes.length, MAX_FRAME - 24);
  assertThrows(() => encode(sized(MAX_FRAME + 1)), RangeError, "bytes at once");
});

Deno.test("a ring keeps order as it wraps and fills", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(400_000), { minLength: 3, maxLength: 10 }), (sizes) => {
      const ring = new Ring();
      const reader = new FrameReader();
      const sent = sizes.map((size, id) => Buffer.alloc(size, `${id}abcde`));
      const received = [];
      const take = () => {
        ring.read(reader);
        for (let next; (next = reader.next());) received.push(next.bytes);
      };
      for (const bytes of sent) {
        let rest = encode(frame(Kind.Data, 1, { bytes }));
        while ((rest = rest.subarray(ring.write(rest))).length > 0) take();
      }
      take();
      assertEquals(received.map((bytes, at) => sent[at].equals(bytes)), sent.map(() => true));
    }),
    { ...SEEDED, numRuns: 60 },
  );
});
