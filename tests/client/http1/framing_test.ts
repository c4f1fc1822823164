/** What servers really send, over a real socket. */
import { assertEquals, assertStringIncludes } from "@std/assert";
import { Client } from "../../../client/mod.ts";
import { writeAll } from "../../../client/net/socket.ts";
import { always, bodyOf, bytesOf, fails, ok, owned, peer, until } from "../util.ts";

const LINE = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${LINE}transfer-encoding: chunked\r\n\r\n`;

// Each has the body "abc", and the value "a b" in its field x if it has one.
const REUSED = {
  "LF-only lines": "HTTP/1.1 200 OK\nx: a b\ncontent-length: 3\n\nabc",
  "a folded value": ok("abc", "x: a\r\n\t b\r\n"),
  "no reason phrase": "HTTP/1.1 200\r\ncontent-length:3\r\n\r\nabc",
  "an empty line before the head": `\r\n${ok("abc")}`,
  "150 headers": ok("abc", Array.from({ length: 150 }, (_, i) => `h${i}: v\r\n`).join("")),
  "a 20 kB header": ok("abc", `big: ${"v".repeat(20_000)}\r\n`),
  "an unasked 100": `HTTP/1.1 100 Continue\r\n\r\n${ok("abc")}`,
  "a length given twice": ok("abc", "Content-Length: 3 , 3\r\n"),
  "a length with leading zeros": `${LINE}content-length: 003\r\n\r\nabc`,
  "chunk extensions and LF": `${CHUNKED}01;a="b"\r\na\r\n2 \nbc\n0\n\n`,
  "HTTP/1.0 with keep-alive":
    "HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\ncontent-length: 3\r\n\r\nabc",
};

const NOT_REUSED = {
  "HTTP/1.0": "HTTP/1.0 200 OK\r\ncontent-length: 3\r\n\r\nabc",
  "close among other options": ok("abc", "connection: x, close\r\n"),
  "more bytes than the length": `${ok("abc")}def`,
  "a second response": ok("abc") + ok("forged"),
  "a space before the colon": ok("abc", "x : a b\r\n"),
  "a line that is no field": ok("abc", "nonsense\r\n"),
  "a bare CR": ok("abc", "x: a\rb\r\n"),
};

for (const [cases, connections] of [[REUSED, 1], [NOT_REUSED, 2]]) {
  for (const [name, text] of Object.entries(cases)) {
    Deno.test(`${name}: it is read, and the connection is ${connections === 1 ? "kept" : "closed"}`, async () => {
      await using server = peer(always(text));
      await using client = new Client(server.origin);
      for (const _ of [1, 2]) {
        const response = await client.request("/");
        assertEquals(await response.text(), "abc");
        assertEquals(response.headers.get("x"), /\nx ?:/.test(text) ? "a b" : null);
      }
      assertEquals(server.wires.length, connections);
    });
  }
}

Deno.test("a body with no usable length ends with the connection", async () => {
  for (
    const fields of [
      "",
      "content-length: many\r\n",
      "content-length: +2\r\n",
      "content-length:\r\n",
    ]
  ) {
    await using server = peer((wire) => wire.answer(`${LINE}${fields}\r\nabc`));
    await using client = new Client(server.origin);
    const response = await client.request("/");
    assertEquals([await response.text(), response.headers.get("content-length")], ["abc", null]);
  }
});

Deno.test("HEAD, 204 and 304 have no body, whatever their headers say", async () => {
  for (const [method, status] of [["HEAD", 200], ["GET", 204], ["GET", 304]]) {
    await using server = peer(always(`HTTP/1.1 ${status} X\r\ncontent-length: 5\r\n\r\n`));
    await using client = new Client(server.origin);
    for (const _ of [1, 2]) assertEquals((await client.request("/", { method })).body, null);
  }
});

const BROKEN = {
  "two lengths": [ok("abc", "content-length: 2\r\n"), "INVALID_RESPONSE"],
  "two lengths in one field": [`${LINE}content-length: 3, 03\r\n\r\nabc`, "INVALID_RESPONSE"],
  "a length and an empty one": [`${LINE}content-length: 3,\r\n\r\nabc`, "INVALID_RESPONSE"],
  "a length beside chunks": [ok("0\r\n\r\n", "transfer-encoding: chunked\r\n"), "INVALID_RESPONSE"],
  "a huge length": [`${LINE}content-length: ${"9".repeat(20)}\r\n\r\n`, "INVALID_RESPONSE"],
  "a chunk size that is no number": [`${CHUNKED}-1\r\n`, "INVALID_RESPONSE"],
  "a huge chunk size": [`${CHUNKED}${"f".repeat(17)}\r\n`, "INVALID_RESPONSE"],
  "a chunk longer than its size": [`${CHUNKED}1\r\nab\r\n0\r\n\r\n`, "INVALID_RESPONSE"],
  "a NUL in a field": [ok("abc", "x: a\0\r\n"), "INVALID_RESPONSE"],
  "another protocol": ["SSH-2.0-OpenSSH\r\n", "INVALID_RESPONSE"],
  "a status of two digits": ["HTTP/1.1 20 OK\r\n\r\n", "INVALID_RESPONSE"],
  "a short head": [`${LINE}x: y\r\n`, "SOCKET_LOST"],
  "a short body": [ok("abc").slice(0, -1), "SOCKET_LOST"],
  "no last chunk": [`${CHUNKED}3\r\nabc\r\n`, "SOCKET_LOST"],
};

for (const [name, [text, code]] of Object.entries(BROKEN)) {
  Deno.test(`${name} is an error`, async () => {
    await using server = peer((wire) => wire.answer(text));
    await using client = new Client(server.origin);
    await fails(bodyOf(client.request("/")), code, true);
    assertEquals(client.stats.connected, 0);
  });
}

Deno.test("a head of maxHeaderSize is read, and one byte more is not", async () => {
  const headOf = (size) => ok("", `x: ${"v".repeat(size - ok("", "x: \r\n").length)}\r\n`);
  for (const [maxHeaderSize, size] of [[undefined, 65_536], [100, 100]]) {
    await using server = peer(async (wire) => {
      await wire.answer(headOf(size));
      await wire.answer(headOf(size + 1));
    });
    await using client = new Client(server.origin, { maxHeaderSize });
    assertEquals((await client.request("/")).status, 200);
    const error = await fails(client.request("/"), "HEADERS_TOO_LARGE");
    assertStringIncludes(error.message, `${size} bytes (maxHeaderSize)`);
  }
});

Deno.test("a head, a chunk's line or trailers with no end are cut off", async () => {
  const cases = [
    [`${LINE}x: `, "v", "HEADERS_TOO_LARGE"],
    [LINE, "x: y\r\n", "HEADERS_TOO_LARGE"],
    ["", "\r\n", "HEADERS_TOO_LARGE"],
    [`${CHUNKED}1;`, "e", "INVALID_RESPONSE"],
    [`${CHUNKED}0\r\n`, "x: y\r\n", "HEADERS_TOO_LARGE"],
  ];
  for (const [start, filler, code] of cases) {
    await using server = peer(async (wire) => {
      await wire.answer(start);
      const bytes = bytesOf(filler.repeat(10_000));
      for (let i = 0; i < 2000; i++) await writeAll(wire.socket, bytes);
    });
    await using client = owned(new Client(server.origin));
    await fails(bodyOf(client.request("/")), code);
    await until(() => client.state === "idle");
  }
});
