/** What costs an HTTP/2 connection and what does not: bad frames, silence, and spent counters. */
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { Session } from "../../../client/http2/session.ts";
import { Client, Pool } from "../../../client/mod.ts";
import { writeAll } from "../../../client/net/socket.ts";
import { bodyOf, bytesOf, fails, owned, peer, reasonOf, site, trickling, until } from "../util.ts";
import {
  accept,
  answer,
  CONTINUATION,
  DATA,
  END,
  frame,
  GOAWAY,
  h2,
  head,
  HEADERS,
  int,
  literal,
  PING,
  PROTOCOL_ERROR,
  PUSH_PROMISE,
  RST_STREAM,
  SETTINGS,
  valueOf,
  WINDOW_UPDATE,
} from "./frames.ts";

const MAX_31_BITS = 2 ** 31 - 1;

/** A client with a GET on stream 1 and a POST, which is never sent again, on stream 3. */
async function twoStreams(options = {}) {
  const stack = new AsyncDisposableStack();
  const server = stack.use(peer());
  const client = stack.use(owned(new Client(server.origin, { ...h2, ...options })));
  const [first, second] = ["GET", "POST"].map((method) => client.request("/", { method }));
  const wire = await accept(server);
  await wire.next(HEADERS).then(() => wire.next(HEADERS));
  return Object.assign(stack, { client, wire, first, second });
}

const MALFORMED = {
  "a name in upper case": head(1, literal("X", "a")),
  "a Transfer-Encoding": head(1, literal("transfer-encoding", "chunked")),
  "no status": frame(HEADERS, 4, 1, literal("x", "a")),
  "two statuses": head(1, "\x88"),
  "a request's pseudo-header": head(1, "\x82"),
  "status 101": frame(HEADERS, 4, 1, literal(":status", "101")),
  "a 1xx that ends the stream": frame(HEADERS, 5, 1, literal(":status", "103")),
  "two lengths": head(1, literal("content-length", "1") + literal("content-length", "2")),
  "too long a body": head(1, literal("content-length", "1")) + frame(DATA, 0, 1, "ab"),
  "too short a body": head(1, literal("content-length", "3")) + frame(DATA, END, 1, "ab"),
  "data before the head": frame(DATA, 0, 1, "a"),
  "a second head": head(1) + head(1),
  "a status in the trailers": head(1) + frame(HEADERS, 5, 1, "\x88"),
  "a window widened by nothing": frame(WINDOW_UPDATE, 0, 1, int(0)),
  "too large a head": head(1, literal("x", "v".repeat(120)).repeat(3)),
};

for (const [name, frames] of Object.entries(MALFORMED)) {
  Deno.test(`${name} costs its own stream only`, async () => {
    for (const connector of [undefined, trickling]) {
      await using test = await twoStreams({ connector, maxHeaderSize: 300 });
      const code = name === "too large a head" ? "HEADERS_TOO_LARGE" : "INVALID_RESPONSE";
      const failed = fails(bodyOf(test.first), code, true);
      // The block for the dead stream must still be decoded: the next one names its field.
      const late = frame(HEADERS, 5, 1, "\x40\x01k\x01v");
      await test.wire.send(frames + late + head(3, "\xbe") + frame(DATA, END, 3, "fine"));
      await failed;
      assertEquals([(await test.second).headers.get("k"), await bodyOf(test.second)], [
        "v",
        "fine",
      ]);
      const { id, payload } = await test.wire.next(RST_STREAM, GOAWAY);
      assertEquals([id, payload], [1, int(PROTOCOL_ERROR)]);
    }
  });
}

const FATAL = {
  "a damaged header block": head(1, "\xff"),
  "a frame inside a header block": frame(HEADERS, 0, 1, "\x88") + frame(DATA, 0, 1, "a"),
  "a CONTINUATION of nothing": frame(CONTINUATION, 4, 1),
  "a header block with no end": frame(HEADERS, 0, 1) + frame(CONTINUATION, 0, 1).repeat(1024),
  "a stream that was never opened": head(5),
  "a push": frame(PUSH_PROMISE, 4, 1, int(2)),
  "a window past 31 bits": frame(WINDOW_UPDATE, 0, 0, int(MAX_31_BITS)),
  "too small a frame size": frame(SETTINGS, 0, 0, int(5, 2) + int(1)),
};

for (const [name, frames] of Object.entries(FATAL)) {
  Deno.test(`${name} ends the connection, and the peer is told`, async () => {
    await using test = await twoStreams();
    const failed = [test.first, test.second].map((one) => fails(one, "INVALID_RESPONSE", true));
    await test.wire.send(frames);
    await Promise.all(failed);
    assert(valueOf((await test.wire.next(GOAWAY)).payload.slice(4)) > 0);
  });
}

Deno.test("a header block far past maxHeaderSize is refused before it ends, in a head or trailers", async () => {
  for (const before of ["", head(1)]) {
    await using test = await twoStreams({ maxHeaderSize: 10_000 });
    const failed = [
      fails(bodyOf(test.first), "HEADERS_TOO_LARGE", true),
      fails(test.second, "INVALID_RESPONSE", true),
    ];
    const piece = "\x88".repeat(16_384);
    await test.wire.send(
      before + frame(HEADERS, END, 1, piece) + frame(CONTINUATION, 0, 1, piece).repeat(2),
    );
    await Promise.all(failed);
    await test.wire.rest();
  }
});

Deno.test("a header block may come one byte to a frame, among frames that mean nothing", async () => {
  await using test = await twoStreams();
  const pieces = [...literal("name", "value")].map((byte) => frame(CONTINUATION, 0, 1, byte));
  await test.wire.send(
    frame(99, 0, 0, "?") + frame(HEADERS, END, 1, "\x88") + pieces.join("") +
      frame(CONTINUATION, 4, 1) + frame(2, 0, 9, "12345") + answer(3, "b"),
  );
  assertEquals([...(await test.first).headers], [["name", "value"]]);
  assertEquals(await bodyOf(test.second), "b");
});

/** Answers one request on the next connection. */
async function answerOne(server, body: string) {
  const wire = await accept(server);
  await wire.send(answer((await wire.next(HEADERS)).id, body));
  return wire;
}

for (const Kind of [Client, Pool]) {
  Deno.test(`${Kind.name}: a connection that goes mute is replaced when requests time out on it`, async () => {
    await using server = peer();
    await using client = owned(new Kind(server.origin, h2));
    const [, mute] = await Promise.all([bodyOf(client.request("/")), answerOne(server, "old")]);
    for (let count = 0; client.stats.connected > 0; count++) {
      assert(count < 19, "It is still in use");
      await fails(client.request("/", { headersTimeout: 100 }), "HEADERS_TIMEOUT", true);
    }
    await mute.next(PING);
    const body = bodyOf(client.request("/"));
    await answerOne(server, "new");
    assertEquals(await body, "new");
  });
}

Deno.test("after pingTimeout a GET moves to a new connection, and a POST fails", async () => {
  await using server = peer();
  await using pool = owned(new Pool(server.origin, { ...h2, pingTimeout: 20 }));
  await Promise.all([bodyOf(pool.request("/")), answerOne(server, "old")]);
  const get = bodyOf(pool.request("/"));
  const { message } = await fails(pool.request("/", { method: "POST" }), "SOCKET_LOST", true);
  assertStringIncludes(message, "pingTimeout");
  await answerOne(server, "new");
  assertEquals(await get, "new");
});

Deno.test("a connection in doubt gets no new request, and may still answer its own", async () => {
  await using server = peer();
  await using pool = owned(new Pool(server.origin, h2));
  const slow = bodyOf(pool.request("/", { method: "POST" }));
  const blocked = await accept(server);
  await blocked.next(HEADERS);
  await until(async () => {
    const hasty = pool.request("/", { headersTimeout: 100 }).catch(() => {});
    return pool.stats.connecting === 1 || (await hasty, false);
  });
  await blocked.send(answer(1, "late"));
  assertEquals(await slow, "late");
});

Deno.test("a slow server that answers its PINGs keeps the connection", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const failed = fails(client.request("/", { headersTimeout: 20 }), "HEADERS_TIMEOUT");
  const wire = await accept(server);
  await wire.send(frame(PING, 1, 0, (await wire.next(PING)).payload));
  await Promise.all([failed, wire.sync()]);
  const body = bodyOf(client.request("/"));
  await wire.send(answer((await wire.next(HEADERS)).id, "same"));
  assertEquals(await body, "same");
});

/** Aborts a call that the server has seen. Gives the frame that then asks whether it is there. */
async function abortOne(client, wire) {
  const leave = new AbortController();
  const failed = reasonOf(client.request("/", { signal: leave.signal }));
  await wire.next(HEADERS);
  leave.abort();
  await failed;
  return (await wire.next(PING, SETTINGS)).type;
}

Deno.test("aborted calls cause two PINGs at most between responses, as gRPC servers demand", async () => {
  await using test = await twoStreams();
  const { client, wire } = test;
  await wire.send(answer(1, "") + head(3));
  await Promise.all([test.first, test.second]);
  for (const end of [0, END]) {
    await wire.sync();
    const probes = [];
    while (probes.length < 5) {
      const type = await abortOne(client, wire);
      probes.push(type);
      await wire.send(frame(type, 1, 0, type === PING ? "bulkhead" : ""));
      await wire.sync();
    }
    assertEquals(probes, [PING, PING, SETTINGS, SETTINGS, SETTINGS]);
    await wire.send(frame(DATA, end, 3, "a"));
  }
  assertEquals(await bodyOf(test.second), "aa");
});

Deno.test("a connection that goes mute after its two PINGs is still found out", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, { ...h2, pingTimeout: 500 }));
  const [, wire] = await Promise.all([bodyOf(client.request("/")), answerOne(server, "")]);
  for (const _ of [1, 2]) await abortOne(client, wire).then(() => wire.sync());
  await abortOne(client, wire);
  await fails(client.request("/", { method: "POST" }), "SOCKET_LOST");
});

Deno.test("when stream ids run out, requests go on over a new connection", async () => {
  // Each connection jumps from its first id to its last three.
  const { sendFields } = Session.prototype;
  using _ = { [Symbol.dispose]: () => Session.prototype.sendFields = sendFields };
  Session.prototype.sendFields = function (id, ...rest) {
    if (id === 1) this.nextId = MAX_31_BITS - 4;
    sendFields.call(this, id, ...rest);
  };
  await using server = site(({ body }) => new Response(body));
  for (const Kind of [Client, Pool]) {
    await using client = new Kind(server.origin, h2);
    let connections = 0;
    client.addEventListener("connect", () => connections++);
    const sent = Array.from({ length: 20 }, (_, i) => String(i));
    const bodies = sent.map((body) => bodyOf(client.request("/", { method: "POST", body })));
    assertEquals(await Promise.all(bodies), sent);
    assert(connections >= 5, `${connections} connections`);
  }
});

Deno.test("the connection's window is given back, even for data that nobody wants", async () => {
  await using test = await twoStreams();
  await test.wire.send(head(1) + answer(3, ""));
  await Promise.all([(await test.first).body.cancel(), test.second]);
  const data = bytesOf(frame(DATA, 0, 1, "x".repeat(16_384)));
  for (let i = 0; i < 1024; i++) await writeAll(test.wire.socket, data);
  const { id, payload } = await test.wire.next(WINDOW_UPDATE);
  assertEquals([id, valueOf(payload)], [0, 16 << 20]);
});

Deno.test("a server that allows no stream for now gets the request once it does", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const body = bodyOf(client.request("/"));
  const wire = await accept(server, int(3, 2) + int(0));
  await until(() => client.stats.running === 1);
  await wire.send(frame(PING, 0, 0, "12345678"));
  assertEquals((await wire.next(HEADERS, PING)).type, PING);
  await wire.send(frame(SETTINGS, 0, 0, int(3, 2) + int(1)));
  await wire.send(answer((await wire.next(HEADERS)).id, "now"));
  assertEquals(await body, "now");
});
