import { assert, assertEquals, assertMatch } from "@std/assert";
import { delay } from "@std/async/delay";
import * as lib from "../../../mod.ts";
import { Agent, BalancedPool, pipeline, Pool, proxy, router, serve } from "../../../mod.ts";
import { APP, next, recorder, start, until } from "../../server/harness.ts";
import { certificates } from "../../support/certificates.ts";
import { deadOrigin, heldTimers, mailbox, site } from "../util.ts";
import { MIB, rawClient, rawUpstream } from "../web_socket/raw_peers.ts";
import { allOr } from "../../support/matrix.ts";

function echoUpstream() {
  const requests = mailbox<{ url: string; headers: Headers }>();
  const closes = mailbox<[number, string]>();
  const server = site([], (request) => {
    requests.put({ url: request.url, headers: new Headers(request.headers) });
    if (request.url.endsWith("/refuse") || !request.headers.has("upgrade")) {
      return new Response("members only", { status: 403, headers: { "x-why": "no ticket" } });
    }
    const protocol = request.headers.has("sec-websocket-protocol") ? "chat" : undefined;
    const { socket, response } = Deno.upgradeWebSocket(request, { protocol });
    if (request.url.endsWith("/seat")) response.headers.set("set-cookie", "seat=7");
    socket.onmessage = ({ data }) =>
      data === "bye" ? socket.close(4001, "asked") : socket.send(data);
    socket.onclose = ({ code, reason }) => closes.put([code, reason]);
    return response;
  });
  return { ...server, requests, closes };
}

async function listen(target, adapter = "deno") {
  if (adapter === "bare") return site([], target);
  const { logger, lines } = recorder();
  const server = await serve(target, { adapter, hostname: "127.0.0.1", port: 0, logger });
  return Object.assign(server, { lines });
}

async function connect(url: string, protocols?: string[]) {
  const socket = new WebSocket(url, protocols);
  socket.binaryType = "arraybuffer";
  const messages = mailbox();
  socket.onmessage = ({ data }) =>
    messages.put(data instanceof ArrayBuffer ? new Uint8Array(data) : data);
  const closed = next(socket, "close").then(({ code, reason }) => [code, reason]);
  await Promise.race([next(socket, "open"), closed]);
  return Object.assign(socket, { take: messages.take, closed });
}

const PROXIES = {
  Pool: (url) => proxy(new Pool(url, { connections: 1 })),
  Agent: (url) => proxy(new Agent(), { origin: url }),
  BalancedPool: (url) => proxy(new BalancedPool([deadOrigin(), url])),
};

for (const [name, build] of Object.entries(PROXIES)) {
  for (const adapter of allOr(["deno", "node", "bare"], ["deno"])) {
    Deno.test(`${name} on ${adapter}: messages, subprotocols, closes and refusals pass`, async () => {
      await using upstream = echoUpstream();
      await using gateway = await listen(router().mount("/live", build(upstream.url)), adapter);
      const socket = await connect(`${gateway.url}/live/room?a=1`, ["json", "chat"]);
      assertEquals(socket.protocol, "chat");
      const { url, headers } = await upstream.requests.take();
      assertEquals([url, headers.get("x-forwarded-for")], [
        `${upstream.url}/room?a=1`,
        "127.0.0.1",
      ]);
      const sizes = [0, 125, 126, 65_535, 65_536, 300_000];
      const binary = sizes.map((length) => Uint8Array.from({ length }, (_, i) => i % 251));
      for (const message of ["é😀", "", ...binary]) {
        socket.send(message);
        assertEquals(await socket.take(), message);
      }

      // An open socket takes none of the pool's connections.
      const second = await connect(`${gateway.url}/live/`);
      second.send("bye");
      assertEquals(await second.closed, [4001, "asked"]);
      await upstream.closes.take();
      socket.close(4000, "done");
      assertEquals([await upstream.closes.take(), (await socket.closed)[0]], [
        [4000, "done"],
        4000,
      ]);

      using refused = await rawClient(gateway.url, "/live/refuse");
      assertMatch(refused.head, /^HTTP\/1.1 403[^]*x-why: no ticket/);
      assertEquals(gateway.lines ?? gateway.errors, []);
    });
  }
}

Deno.test("a socket passes the usual layers, and outlives their timeout", async () => {
  await using upstream = echoUpstream();
  const layers = () =>
    pipeline().use(lib.trustProxies(["127.0.0.1"], { publicUrl: true })).use(lib.requestId())
      .use(lib.cors()).use(lib.compress()).use(lib.etag()).use(lib.timeout(60_000))
      .use(lib.retry()).use(lib.circuitBreaker()).use(lib.concurrencyLimit({ limit: 1 }));
  for (const adapter of ["deno", "bare"]) {
    using timers = heldTimers(54_321);
    const client = pipeline().use(lib.timeout(54_321)).use(lib.retry()).to(new Pool(upstream.url));
    await using gateway = await listen(layers().to(proxy(client)), adapter);
    using socket = await rawClient(gateway.url, "/seat", "X-Forwarded-Proto: https");
    assertMatch(socket.head, /^HTTP\/1.1 101[^]*set-cookie: seat=7/);
    assertEquals((await upstream.requests.take()).headers.get("x-forwarded-proto"), "https");
    assertEquals(timers.count(), 1);
    timers.fire();
    await socket.send(new Uint8Array([7]));
    assertEquals((await socket.next()).payload, new Uint8Array([7]));
  }
});

Deno.test("a drain, or the proxy's closing, ends both sides with 1001", async () => {
  await using upstream = echoUpstream();
  const server = await listen(proxy(new Pool(upstream.url)));
  const drained = await connect(server.url);
  assertEquals(await server.shutdown(), { aborted: 0 });
  assertEquals([(await drained.closed)[0], (await upstream.closes.take())[0]], [1001, 1001]);

  const target = proxy(new Pool(upstream.url));
  await using bare = site([], target);
  const closed = await connect(bare.url);
  await target.close();
  assertEquals([(await closed.closed)[0], (await upstream.closes.take())[0]], [1001, 1001]);
});

Deno.test("with webSocket: false the upstream gets a plain GET", async () => {
  await using upstream = echoUpstream();
  await using gateway = await listen(proxy(new Pool(upstream.url), { webSocket: false }));
  using client = await rawClient(gateway.url, "/");
  assertMatch(client.head, /^HTTP\/1.1 403/);
  assertEquals((await upstream.requests.take()).headers.get("upgrade"), null);
});

Deno.test("a dead upstream, or a wrong handshake, is a 502", async () => {
  const add = (field) => (head) => head.replace("\r\n", `\r\n${field}\r\n`);
  const edits = [
    (head) => head.replace("Accept: ", "Accept: x"),
    add("Sec-WebSocket-Protocol: other"),
    add("Sec-WebSocket-Extensions: permessage-deflate"),
  ];
  for (const edit of edits) {
    await using upstream = rawUpstream(edit);
    await using gateway = await listen(proxy(new Pool(upstream.url)));
    using client = await rawClient(
      gateway.url,
      "/",
      "Sec-WebSocket-Extensions: permessage-deflate",
    );
    assertMatch(client.head, /^HTTP\/1.1 502/);
    const { head, conn } = await upstream.accepted();
    assert(!/extensions/i.test(head));
    assertEquals(await conn.read(new Uint8Array(1)), null);
  }
  await using gateway = await listen(proxy(new Pool(deadOrigin())));
  using client = await rawClient(gateway.url, "/");
  assertMatch(client.head, /^HTTP\/1.1 502/);
});

Deno.test("a message that comes with the 101, in fragments around a ping, arrives whole", async () => {
  await using upstream = rawUpstream((head) => `${head}\x01\x01\xc3\x89\x00\x80\x02\xa9!`);
  await using gateway = await listen(proxy(new Pool(upstream.url)));
  const socket = await connect(gateway.url);
  assertEquals(await socket.take(), "é!");
  const { conn, write } = await upstream.accepted();
  const pong = new Uint8Array(6);
  await conn.read(pong);
  assertEquals([pong[0], pong[1]], [0x8a, 0x80]);
  await write([0x88, 2, 0x03, 0xe8]);
  assertEquals(await socket.closed, [1000, ""]);
});

Deno.test("an upstream that vanishes or breaks the protocol closes its client", async () => {
  await using upstream = rawUpstream();
  await using gateway = await listen(proxy(new Pool(upstream.url)));
  const cases = {
    "no close frame": [[], 1011],
    "a reserved bit": [[0xc1, 0], 1011],
    "a masked frame": [[0x81, 0x80, 0, 0, 0, 0], 1011],
    "a stray continuation": [[0x80, 0], 1011],
    "text that is not UTF-8": [[0x81, 1, 0xff], 1011],
    "a close code that cannot be sent": [[0x88, 2, 0x03, 0xee], 1011],
    "a message of 4 GiB": [[0x82, 127, 0, 0, 0, 1, 0, 0, 0, 0], 1009],
  };
  for (const [what, [bytes, code]] of Object.entries(cases)) {
    const socket = await connect(gateway.url);
    const { conn, write } = await upstream.accepted();
    if (bytes.length > 0) await write(bytes);
    else conn.close();
    assertEquals((await socket.closed)[0], code, what);
  }
});

Deno.test("a client's message of over 16 MiB closes both sides with 1009", async () => {
  await using upstream = echoUpstream();
  await using gateway = await listen(proxy(new Pool(upstream.url)));
  using client = await rawClient(gateway.url, "/");
  await client.send(new Uint8Array(16 * MIB + 1));
  assertEquals(await client.untilClose(), { messages: 0, code: 1009 });
  assertEquals((await upstream.closes.take())[0], 1009);
});

Deno.test("a socket passes to an upstream that prefers HTTP/2, and to Workers", async () => {
  const { ca, cert, key } = await certificates();
  await using upstream = await start({ server: { cert, key } });
  const secure = new Pool(upstream.server.url, { caCerts: [ca], protocol: "auto" });
  const pool = lib.workers(APP, { min: 1, spare: 0, bindings: { note() {} } });
  await using gateway = await listen(router().mount("/a", proxy(secure)).mount("/b", proxy(pool)));
  assertEquals(await (await secure.fetch("/hello")).text(), "hello");
  for (const mount of ["a", "b"]) {
    const socket = await connect(`${gateway.url}/${mount}/socket`);
    socket.send(mount);
    assertEquals(await socket.take(), mount);
    socket.close();
    await socket.closed;
  }
});

Deno.test("the global fetch as a target cannot carry a socket, which is a 502", async () => {
  await using upstream = rawUpstream();
  await using gateway = await listen(proxy((request) => fetch(request), { origin: upstream.url }));
  using client = await rawClient(gateway.url, "/");
  assertMatch(client.head, /^HTTP\/1.1 502/);
});

Deno.test("a client that vanishes costs the upstream its connection", async () => {
  await using upstream = rawUpstream();
  await using gateway = await listen(proxy(new Pool(upstream.url)));
  (await rawClient(gateway.url, "/"))[Symbol.dispose]();
  assertEquals(await (await upstream.accepted()).conn.read(new Uint8Array(1)), null);
  await until(() => gateway.inFlight === 0);
});

/** Far more than the kernel's buffers and the proxy's window together. */
const FLOOD = 96;

/** Sends a flood, and resolves when that has stopped making progress. */
async function stalled(send: () => Promise<void>) {
  let sent = 0;
  const done = (async () => {
    for (; sent < FLOOD; sent++) await send();
  })();
  for (let before = -1; before < sent; await delay(250)) before = sent;
  assert(sent < FLOOD / 2, `${sent} MiB were taken though nobody read`);
  return { done };
}

for (const adapter of allOr(["deno", "node", "bare"], ["deno"])) {
  Deno.test(`on ${adapter}, a side that does not read slows the other, and loses nothing`, async () => {
    await using upstream = rawUpstream();
    await using gateway = await listen(proxy(new Pool(upstream.url)), adapter);
    using client = await rawClient(gateway.url, "/");
    const { conn, write } = await upstream.accepted();

    const frame = new Uint8Array(10 + MIB);
    frame.set([0x82, 127, 0, 0, 0, 0, 0, 0x10, 0, 0]);
    const down = await stalled(() => write(frame));
    for (let i = 0; i < FLOOD; i++) assertEquals((await client.next()).payload.length, MIB);
    await down.done;

    const up = await stalled(() => client.send(new Uint8Array(MIB)));
    const buffer = new Uint8Array(MIB);
    for (let left = FLOOD * (14 + MIB); left > 0;) {
      const count = await conn.read(buffer);
      assert(count !== null, `${left} bytes were lost`);
      left -= count;
    }
    await up.done;
    conn.close();
    assertEquals(await client.untilClose(), { messages: 0, code: 1011 });
  });
}
