/** HTTP/2's own faults, from a server whose every frame the test writes. */
import { createServer } from "node:http2";
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { Client, getTrailers, Pool } from "../../../client/mod.ts";
import {
  always,
  bodyOf,
  endless,
  fails,
  feed,
  HOST,
  owned,
  peer,
  reasonOf,
  site,
  streamOf,
  until,
} from "../util.ts";
import {
  accept,
  answer,
  CANCEL,
  DATA,
  END,
  frame,
  GOAWAY,
  h2,
  head,
  HEADERS,
  int,
  INTERNAL_ERROR,
  literal,
  NO_ERROR,
  REFUSED_STREAM,
  RST_STREAM,
  SETTINGS,
} from "./frames.ts";

Deno.test("many requests share one connection, and a paused one holds up no other", async () => {
  const source = endless();
  await using server = site((request) =>
    new Response(request.url.endsWith("/flood") ? source.body : request.url)
  );
  await using pool = owned(new Pool(server.origin, h2));
  const flood = await pool.request("/flood");
  await source.stalled();
  const urls = Array.from({ length: 50 }, (_, i) => `${server.origin}/${i}`);
  assertEquals(await Promise.all(urls.map((url) => bodyOf(pool.request(url)))), urls);
  assertEquals(pool.stats.connected, 1);
  await flood.body.cancel();
  await source.cancelled;
});

Deno.test("the server's limit on streams is kept", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const bodies = [1, 2, 3].map(() => bodyOf(client.request("/")));
  const wire = await accept(server, int(3, 2) + int(2));
  await wire.next(HEADERS).then(() => wire.next(HEADERS));
  assertEquals([client.stats.running, client.stats.queued], [2, 1]);
  await wire.send(answer(3, "b"));
  await wire.next(HEADERS);
  await wire.send(answer(5, "c") + answer(1, "a"));
  assertEquals(await Promise.all(bodies), ["a", "b", "c"]);
});

Deno.test("after GOAWAY, what was taken finishes and what was not moves, even a POST", async () => {
  await using server = peer();
  await using pool = owned(new Pool(server.origin, h2));
  const bodies = [1, 2].map(() => bodyOf(pool.request("/", { method: "POST", body: "x" })));
  const wire = await accept(server);
  await wire.next(DATA).then(() => wire.next(DATA));
  await wire.send(frame(GOAWAY, 0, 0, int(1) + int(NO_ERROR)));
  const next = await accept(server);
  assertEquals((await next.next(DATA)).payload, "x");
  await next.send(answer(1, "moved"));
  await wire.send(answer(1, "finished"));
  assertEquals(await Promise.all(bodies), ["finished", "moved"]);
  await wire.rest();
});

Deno.test("a GOAWAY with an error fails what the server may have taken, and says why", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, { ...h2, pingTimeout: 20 }));
  for (const closes of [true, false]) {
    const failed = fails(client.request("/", { method: "POST" }), "SOCKET_LOST", true);
    const wire = await accept(server);
    await wire.next(HEADERS);
    await wire.send(frame(GOAWAY, 0, 0, int(1) + int(11)));
    if (closes) wire.close();
    assertStringIncludes((await failed).message, "ENHANCE_YOUR_CALM");
  }
});

Deno.test("a server that turns every connection away is not dialled for ever", async () => {
  for (const lastId of [0, 2 ** 31 - 1]) {
    await using server = peer(async (wire) => {
      await wire.send(frame(SETTINGS, 0, 0) + frame(GOAWAY, 0, 0, int(lastId) + int(NO_ERROR)));
      await wire.rest();
    });
    await using client = owned(new Client(server.origin, h2));
    await fails(client.request("/"), "CONNECT_FAILED", false);
  }
});

Deno.test("a refused stream is tried once more", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const failed = fails(client.request("/", { method: "POST" }), "STREAM_RESET", false);
  const wire = await accept(server);
  for (const _ of [1, 2]) {
    await wire.send(frame(RST_STREAM, 0, (await wire.next(HEADERS)).id, int(REFUSED_STREAM)));
  }
  assertStringIncludes((await failed).message, "REFUSED_STREAM");
});

Deno.test("a reused connection that closes sends a GET again, and not a POST", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const first = client.request("/");
  const wire = await accept(server);
  await wire.send(answer((await wire.next(HEADERS)).id, ""));
  await first;
  const get = bodyOf(client.request("/"));
  const post = fails(client.request("/", { method: "POST" }), "SOCKET_LOST", true);
  await wire.next(HEADERS).then(() => wire.next(HEADERS));
  wire.close();
  await post;
  const next = await accept(server);
  await next.send(answer((await next.next(HEADERS)).id, "again"));
  assertEquals(await get, "again");
});

const half = head(1) + frame(DATA, 0, 1, "half");
const CUT_SHORT = {
  "a reset with NO_ERROR": half + frame(RST_STREAM, 0, 1, int(NO_ERROR)),
  "a reset with CANCEL": half + frame(RST_STREAM, 0, 1, int(CANCEL)),
  "a reset with INTERNAL_ERROR": half + frame(RST_STREAM, 0, 1, int(INTERNAL_ERROR)),
  "a reset before the head": frame(RST_STREAM, 0, 1, int(NO_ERROR)),
  "an end before its Content-Length": head(1, literal("content-length", "9")) +
    frame(DATA, END, 1, "half"),
  "an end past its Content-Length": head(1, literal("content-length", "2")) +
    frame(DATA, END, 1, "half"),
  // One field of 127 bytes goes into HPACK's table, and is then named again in one byte each time.
  "a head that unpacks to megabytes":
    head(1, `\x40\x01x\x7e${"v".repeat(126)}${"\xbe".repeat(16_000)}`) +
    frame(DATA, END, 1, "half"),
  "data before the head": frame(DATA, END, 1, "half"),
  "a frame that breaks the protocol": half + frame(DATA, 0, 0, "x"),
  "a closed socket": half,
};

for (const [name, frames] of Object.entries(CUT_SHORT)) {
  Deno.test(`${name} never passes for a whole body`, async () => {
    await using server = peer();
    await using client = owned(new Client(server.origin, h2));
    const failed = reasonOf(bodyOf(client.request("/")));
    const wire = await accept(server);
    await wire.next(HEADERS);
    await wire.send(frames);
    if (frames === half) wire.close();
    const error = await failed;
    assert(
      ["STREAM_RESET", "SOCKET_LOST", "INVALID_RESPONSE", "HEADERS_TOO_LARGE"].includes(error.code),
      Deno.inspect(error),
    );
  });
}

Deno.test("a whole response outlives its connection and a late reset, however slow its reader", async () => {
  for (const farewell of ["", frame(RST_STREAM, 0, 1, int(CANCEL))]) {
    await using server = peer();
    await using client = owned(new Client(server.origin, h2));
    const pending = client.request("/");
    const wire = await accept(server);
    await wire.next(HEADERS);
    await wire.send(head(1) + frame(DATA, 0, 1, "x".repeat(10_000)).repeat(30));
    await wire.sync();
    await wire.send(frame(DATA, END, 1, "x") + farewell);
    await wire.sync();
    wire.close();
    await until(() => client.state === "idle");
    assertEquals((await bodyOf(pending)).length, 300_001);
  }
});

Deno.test("an upload that fails or is aborted is reset, and never ended", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  let wire;
  for (const aborts of [false, true]) {
    const source = feed();
    const abort = new AbortController();
    source.send("half");
    const failed = reasonOf(
      client.request("/", { method: "POST", body: source.body, signal: abort.signal }),
    );
    wire ??= await accept(server);
    assertEquals((await wire.next(DATA)).flags, 0);
    if (aborts) abort.abort("stop");
    else source.fail("stop");
    assertEquals(await failed, "stop");
    const { type, payload } = await wire.next(DATA, RST_STREAM);
    assertEquals([type, payload], [RST_STREAM, int(CANCEL)]);
  }
});

Deno.test("an upload keeps to the server's window, and a refusal during it is the answer", async () => {
  for (const reset of ["", frame(RST_STREAM, 0, 1, int(NO_ERROR))]) {
    await using server = peer();
    await using client = owned(new Client(server.origin, h2));
    const source = endless();
    const pending = client.request("/", { method: "POST", body: source.body });
    const wire = await accept(server);
    assert(await source.stalled() < 1 << 20);
    await wire.send(
      frame(HEADERS, 4, 1, literal(":status", "413")) + frame(DATA, END, 1, "big") + reset,
    );
    assertEquals([(await pending).status, await bodyOf(pending)], [413, "big"]);
    await source.cancelled;
  }
});

Deno.test("header bytes are Latin-1, both ways", async () => {
  await using server = site((request) =>
    new Response(null, {
      headers: { back: "caf\xe9 \xc3\xa9", seen: escape(request.headers.get("x")) },
    })
  );
  await using client = new Client(server.origin, h2);
  const { headers } = await client.request("/", { headers: { x: "caf\xe9" } });
  assertEquals([headers.get("back"), headers.get("seen")], ["caf\xe9 \xc3\xa9", "caf%E9"]);
});

Deno.test("header bytes that happen to be UTF-8 stay bytes, and a field with a line break is dropped", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const pending = client.request("/");
  const wire = await accept(server);
  await wire.next(HEADERS);
  await wire.send(
    head(1, literal("x", "\xe2\x82\xac") + literal("y", "a\r\nb: c")) + frame(DATA, END, 1),
  );
  assertEquals([...(await pending).headers], [["x", "\xe2\x82\xac"]]);
});

Deno.test("heads, 1xx, Expect and trailers cross, and HTTP/1.1's own fields do not", async () => {
  const server = createServer({ maxSendHeaderBlockLength: 1 << 20 }).on(
    "stream",
    (stream, headers) => {
      stream.on("error", () => {}).resume();
      const size = Number(headers["x-size"]);
      if (size) {
        return stream.respond({ a: "v".repeat(size / 2), b: "v".repeat(size / 2) }, {
          endStream: true,
        });
      }
      stream.additionalHeaders({ ":status": 100 });
      stream.on("trailers", ({ sum }) => {
        const many = Object.fromEntries(Array.from({ length: 150 }, (_, i) => [`h${i}`, "v"]));
        stream.respond({ ...many, "set-cookie": ["a", "b"] }, { waitForTrailers: true });
        stream.on("wantTrailers", () => stream.sendTrailers({ sum })).end(
          Object.keys(headers) + headers[":authority"],
        );
      });
    },
  );
  await new Promise((resolve) => server.listen(0, HOST, resolve));
  const client = new Client(`http://${HOST}:${server.address().port}`, {
    ...h2,
    continueTimeout: Infinity,
  });
  const early = [];
  const response = await client.request("/", {
    method: "POST",
    headers: { Host: "=named", Connection: "close", TE: "gzip", Expect: "100-continue" },
    body: streamOf("a"),
    trailers: () => ({ sum: "7" }),
    onInformational: (status) => early.push(status),
  });
  assertEquals(await response.text(), ":method,:scheme,:authority,:path,expect=named");
  assertEquals([early, response.headers.getSetCookie(), response.headers.get("h149")], [[100], [
    "a",
    "b",
  ], "v"]);
  assertEquals([...await getTrailers(response)], [["sum", "7"]]);
  assertEquals((await client.request("/", { headers: { "x-size": 65_000 } })).status, 200);
  await fails(client.request("/", { headers: { "x-size": 66_000 } }), "HEADERS_TOO_LARGE");
  await client.close();
  await new Promise((resolve) => server.close(resolve));
});

Deno.test("a timeout resets its own stream and spares the connection", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const late = fails(client.request("/", { headersTimeout: 20 }), "HEADERS_TIMEOUT", true);
  const other = bodyOf(client.request("/"));
  const wire = await accept(server);
  assertEquals((await wire.next(RST_STREAM)).id, 1);
  await wire.send(answer(3, "fine"));
  await late;
  assertEquals(await other, "fine");
});

Deno.test("a server that speaks no HTTP/2 is a failed connection", async () => {
  await using server = peer((wire) => wire.answer());
  await using silent = peer(always(""));
  await using client = new Client(server.origin, h2);
  await fails(client.request("/"), "CONNECT_FAILED", false);
  await using waiting = new Client(silent.origin, { ...h2, connectTimeout: 20 });
  await fails(waiting.request("/"), "CONNECT_TIMEOUT", false);
});
