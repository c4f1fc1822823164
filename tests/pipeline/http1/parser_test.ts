/** Seeded properties of the response parser. `SEED` and `RUNS` in the environment search further. */
import { assert, assertEquals, assertInstanceOf } from "@std/assert";
import * as fc from "fast-check";
import { ParseError } from "../../../pipeline/http1/head.ts";
import { ResponseParser } from "../../../pipeline/http1/parser.ts";
import { bytesOf, seeded, textOf } from "../../client/util.ts";

/** Everything that the parser reports for a text that is fed in pieces of these sizes. */
function parse(text: string, sizes: number[], maxHeaderSize = 65_536) {
  const parser = new ResponseParser(maxHeaderSize);
  const events = [];
  try {
    for (let at = 0, piece = 0; at < text.length;) {
      parser.feed(bytesOf(text.slice(at, at += sizes[piece++ % sizes.length])));
      for (let event; (event = parser.next("GET"));) {
        if (event === "head") events.push(structuredClone(parser.parsed.head));
        else if (event === "end") events.push({ trailers: parser.trailers });
        else {events.push(
            (typeof events.at(-1) === "string" ? events.pop() : "") + textOf(parser.data()),
          );}
      }
    }
  } catch (fault) {
    assertInstanceOf(fault, ParseError);
    events.push({ fault: fault.code });
  }
  return events;
}

const latin1 = (min: number) =>
  fc.integer({ min, max: 255 }).map((code) => String.fromCharCode(code));
const fields = fc.array(
  fc.tuple(fc.stringMatching(/^X-[A-Za-z0-9_!]{0,8}$/), fc.string({ unit: latin1(0x21) })),
);
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

/** The text of a valid response, and the events that it stands for. */
const response = fc.record({
  eol: fc.constantFrom("\r\n", "\n"),
  early: fc.boolean(),
  status: fc.constantFrom(200, 404, 999),
  headers: fields,
  chunks: fc.array(fc.string({ unit: latin1(0), minLength: 1, maxLength: 30 }), { maxLength: 4 }),
  trailers: fc.option(fields),
}).map(({ eol, early, status, headers, chunks, trailers }) => {
  const section = (list) => list.map(([name, value]) => `${name}: ${value}${eol}`).join("") + eol;
  const body = chunks.join("");
  const all = [
    ...headers,
    trailers ? ["Transfer-Encoding", "chunked"] : ["Content-Length", `${body.length}`],
  ];
  const framed = chunks.map((chunk) => chunk.length.toString(16) + eol + chunk + eol).join("");
  return {
    text:
      `${early ? `HTTP/1.1 103 Hint${eol}${eol}` : ""}HTTP/1.1 ${status} Why${eol}${section(all)}` +
      (trailers ? `${framed}0${eol}${section(trailers)}` : body),
    events: [
      ...early ? [{ status: 103, statusText: "Hint", headers: [] }] : [],
      { status, statusText: "Why", headers: all },
      ...body ? [body] : [],
      { trailers: trailers ?? [] },
    ],
  };
});

Deno.test("any split of valid responses gives back what they were made of", () => {
  fc.assert(
    fc.property(fc.array(response, { minLength: 1, maxLength: 3 }), sizes, (responses, sizes) => {
      const text = responses.map(({ text }) => text).join("");
      const wanted = responses.flatMap(({ events }) => events);
      for (const split of [[Infinity], [1], sizes]) assertEquals(parse(text, split), wanted);
    }),
    seeded(150),
  );
});

const PIECES = [
  "\r",
  "\n",
  "\r\n",
  "\0",
  " ",
  "\t",
  ":",
  ",",
  ";",
  "0",
  "f",
  "-",
  "HTTP/1.1 ",
  "content-length: 1\r\n",
  "transfer-encoding: chunked\r\n",
];
const edit = fc.tuple(fc.nat(400), fc.nat(3), fc.oneof(fc.constantFrom("", ...PIECES), latin1(0)));

Deno.test("a damaged response parses the same in any split, into valid fields or a ParseError", () => {
  const limit = fc.oneof(fc.constant(65_536), fc.integer({ min: 1, max: 200 }));
  fc.assert(
    fc.property(
      response,
      fc.array(edit, { minLength: 1, maxLength: 5 }),
      sizes,
      limit,
      ({ text }, edits, sizes, limit) => {
        for (const [place, cut, piece] of edits) {
          const at = place % text.length;
          text = text.slice(0, at) + piece + text.slice(at + cut);
        }
        const whole = parse(text, [Infinity], limit);
        for (const split of [[1], sizes]) assertEquals(parse(text, split, limit), whole);
        for (const { headers, trailers, status = 100 } of whole) {
          assert(status >= 100 && status <= 999);
          // They go into a Response unchecked, so Headers must take them as they are.
          for (const [name, value] of headers ?? trailers ?? []) {
            assertEquals(new Headers([[name, value]]).get(name), value);
          }
        }
      },
    ),
    seeded(1000),
  );
});
