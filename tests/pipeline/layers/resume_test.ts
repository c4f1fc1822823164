/** `retry({ resume: true })`, against a server whose every byte the test writes. */
import { gzipSync } from "node:zlib";
import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { Pool } from "../../../client/mod.ts";
import { retry, staticFiles, timeout, TimeoutError } from "../../../pipeline/mod.ts";
import { bodyOf, fails, owned, peer, reasonOf, textOf } from "../../client/util.ts";
import { folder } from "../../support/commands.ts";
import { heldTimers, mailbox, readText, site, through } from "../util.ts";

const TAG = 'etag: "a"\r\n';
const MODIFIED = "Mon, 01 Jan 2024 00:00:00 GMT";
const DATED = `last-modified: ${MODIFIED}\r\ndate: Mon, 01 Jan 2024 00:00:01 GMT\r\n`;

/** The first `sent` of ten digits. */
const whole = (sent: string, fields = TAG) =>
  `HTTP/1.1 200 OK\r\n${fields}content-length: 10\r\n\r\n${sent}`;

function part(range: string, sent: string, fields = TAG): string {
  const [first, last] = range.split(/[-/]/).map(Number);
  return `HTTP/1.1 206 A\r\nconnection: close\r\n${fields}content-range: bytes ${range}\r\n` +
    `content-length: ${last - first + 1}\r\n\r\n${sent}`;
}

/** Gives each answer on a connection of its own, and closes it. `asked` has Range and If-Range. */
function download(answers: string[], options = {}) {
  const asked: string[] = [];
  const server = peer(async (wire) => {
    const head = await wire.head();
    asked.push([...head.matchAll(/^(?:if-)?range: (.*)/gim)].map((m) => m[1]).sort().join(" "));
    await wire.send(answers.shift());
  });
  const pipe = through([retry({ resume: true, delay: 0, ...options })], new Pool(server.origin));
  return {
    asked,
    text: (init?) => bodyOf(pipe.fetch("/", init)),
    [Symbol.asyncDispose]: () => pipe.close().then(server[Symbol.asyncDispose]),
  };
}

Deno.test("a download that breaks twice goes on where it stopped", async () => {
  await using file = download([whole("012"), part("3-9/10", "345"), part("6-9/10", "6789")]);
  assertEquals(await file.text(), "0123456789");
  assertEquals(file.asked, ["", '"a" bytes=3-', '"a" bytes=6-']);
});

const CHUNKED = `HTTP/1.1 200 OK\r\n${TAG}transfer-encoding: chunked\r\n\r\n3\r\n012\r\n`;
const BUSY = "HTTP/1.1 503 A\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

const RESUMED = {
  "no byte yet": [whole(""), part("0-9/10", "0123456789")],
  "a date as the validator": [whole("012", DATED), part("3-9/10", "3456789", "")],
  "an unknown length": [CHUNKED, part("3-9/10", "3456789")],
  "an unknown size in the rest": [whole("012"), part("3-9/*", "3456789")],
  "a 503 between": [whole("012"), BUSY, part("3-9/10", "3456789")],
  "a lost connection between": [whole("012"), "", part("3-9/10", "3456789")],
  "the rest in more pieces than there are attempts": [
    whole("012"),
    ...["34", "56", "78"].map((text) => part(`${text[0]}-${text[1]}/10`, text)),
    part("9-9/10", "9"),
  ],
};

for (const [name, answers] of Object.entries(RESUMED)) {
  Deno.test(`a download is resumed with ${name}`, async () => {
    await using file = download([...answers]);
    assertEquals([await file.text(), file.asked.length], ["0123456789", answers.length]);
  });
}

const REST = part("3-9/10", "3456789");
const REFUSED = {
  "a changed file": [whole("012"), whole("abcdefghij", 'etag: "b"\r\n')],
  "a server that ignores Range": [whole("012"), whole("0123456789")],
  "a server that ignores If-Range": [whole("012"), part("3-9/10", "defghij", 'etag: "b"\r\n')],
  "another date": [whole("012", DATED), part("3-9/10", "defghij", DATED.replace("2024", "2025"))],
  "a rest without its ETag": [whole("012"), part("3-9/10", "3456789", "")],
  "another start": [whole("012"), part("2-9/10", "23456789")],
  "another size": [whole("012"), part("3-9/11", "3456789")],
  "another coding": [whole("012"), part("3-9/10", "3456789", `${TAG}content-encoding: a\r\n`)],
  "a rest that is too long": [whole("012"), REST.replace("length: 7", "length: 8") + "x"],
  "no size at all": [CHUNKED, part("3-5/*", "345")],
  "a 404": [whole("012"), BUSY.replace("503", "404")],
  "no attempts left": [whole("0"), part("1-9/10", "1"), part("2-9/10", "2")],
  "no validator": [whole("012", "")],
  "a weak ETag": [whole("012", `etag: W/"a"\r\n${DATED}`)],
  "a date within its second": [whole("012", DATED.replace(":01 ", ":00 "))],
  "Accept-Ranges: none": [whole("012", `${TAG}accept-ranges: none\r\n`)],
  "an error status": [whole("012").replace("200", "500")],
};

for (const [name, answers] of Object.entries(REFUSED)) {
  Deno.test(`a download fails as it broke after ${name}`, async () => {
    await using file = download([...answers, REST]);
    await fails(file.text(), "SOCKET_LOST");
    assertEquals(file.asked.length, answers.length);
  });
}

Deno.test("only a GET is resumed, and only with the option", async () => {
  for (const [options, method] of [[{ resume: undefined }, "GET"], [{}, "PUT"], [{}, "POST"]]) {
    await using file = download([whole("012"), REST], options);
    await fails(file.text({ method }), "SOCKET_LOST");
    assertEquals(file.asked.length, 1);
  }
  assertThrows(() => retry({ resume: "yes" }), TypeError, "resume");
});

Deno.test("the caller's own range is resumed within its bounds", async () => {
  await using file = download([part("2-7/10", "23"), part("4-7/10", "4567")]);
  assertEquals(await file.text({ headers: { range: "bytes=2-7" } }), "234567");
  assertEquals(file.asked, ["bytes=2-7", '"a" bytes=4-7']);
});

Deno.test("an encoded download is joined before it is decoded", async () => {
  const bytes = textOf(gzipSync("0123456789"));
  const fields = `${TAG}content-encoding: gzip\r\n`;
  await using file = download([
    whole(bytes.slice(0, 15), fields).replace("length: 10", `length: ${bytes.length}`),
    part(`15-${bytes.length - 1}/${bytes.length}`, bytes.slice(15), fields),
  ]);
  assertEquals(await file.text(), "0123456789");
});

Deno.test("an abort or a cancel stops a download, while it waits and while it asks", async () => {
  for (const [cancels, asks] of [[true, true], [true, false], [false, true], [false, false]]) {
    await using server = peer();
    await using pool = owned(new Pool(server.origin));
    const waits = mailbox();
    const random = () => (waits.put(0), asks ? 0 : 1);
    const pipe = through([retry({ resume: true, delay: 9000, random })], pool);
    const leave = new AbortController();
    const pending = pipe.fetch("/", { signal: leave.signal });
    const first = await server.accept();
    await first.answer(whole("012"));
    const { body } = await pending;
    await readText(body, "012");
    first.close();
    const reader = body.getReader();
    const read = reader.read();
    await waits.take();
    const second = asks && await server.accept();
    if (second) await second.head();
    if (cancels) await reader.cancel();
    else leave.abort(), assertStrictEquals(await reasonOf(read), leave.signal.reason);
    if (second) assertEquals(await second.rest(), "");
  }
});

Deno.test("a timeout below the retry is resumed from, and one above ends the download", async () => {
  for (const below of [true, false]) {
    await using server = peer();
    await using pool = owned(new Pool(server.origin));
    const layers = [retry({ resume: true, delay: 0 }), timeout(54_321)];
    using timers = heldTimers(54_321);
    const pending = through(below ? layers : layers.reverse(), pool).fetch("/");
    await (await server.accept()).answer(whole("012"));
    const reader = (await pending).body.getReader();
    assertEquals(textOf((await reader.read()).value), "012");
    const read = reader.read();
    timers.fire();
    if (below) {
      await (await server.accept()).answer(REST);
      assertEquals(textOf((await read).value), "3456789");
    } else assertEquals((await reasonOf(read)).constructor, TimeoutError);
  }
});

Deno.test("a large file from staticFiles arrives whole through two breaks", async () => {
  const text = Array.from({ length: 300_000 }, (_, at) => at).join();
  using files = folder({ "big.txt": text });
  const long = new Date(MODIFIED);
  Deno.utimeSync(`${files.path}/big.txt`, long, long);
  let breaks = 2;
  const breaking = async (_request, next) => {
    const response = await next();
    if (breaks-- <= 0) return response;
    let size = 0;
    const transform = (chunk, controller) => {
      if ((size += chunk.length) > 500_000) throw new Error("broken");
      controller.enqueue(chunk);
    };
    return new Response(response.body.pipeThrough(new TransformStream({ transform })), response);
  };
  await using server = site([], staticFiles(files.path));
  await using api = through([retry({ resume: true, delay: 0 }), breaking], new Pool(server.url));
  assertEquals([await bodyOf(api.fetch("/big.txt")) === text, breaks], [true, -1]);
});
