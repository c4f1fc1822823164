import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { Agent, BalancedPool, Client, Pool } from "../../../client/mod.ts";
import {
  always,
  bodyOf,
  deadOrigin,
  delay,
  event,
  fails,
  ok,
  owned,
  peer,
  until,
} from "../util.ts";

const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, i) => make(i));

Deno.test("a Pool keeps to its cap, and gives the next request to whichever connection is free", async () => {
  await using server = peer();
  await using pool = owned(new Pool(server.origin, { connections: 2 }));
  const bodies = times(4, (i) => bodyOf(pool.request(`/${i}`)));
  assertEquals(pool.stats, { connected: 0, connecting: 2, free: 0, queued: 4, running: 0 });
  const [slow, fast] = [await server.accept(), await server.accept()];
  const [held, first] = [await slow.path(), await fast.path()];
  assertEquals(pool.stats, { connected: 2, connecting: 0, free: 0, queued: 2, running: 2 });
  await fast.send(ok(first));
  for (const path of ["/2", "/3"]) {
    assertEquals(await fast.path(), path);
    await fast.send(ok(path));
  }
  await slow.send(ok(held));
  assertEquals(await Promise.all(bodies), ["/0", "/1", "/2", "/3"]);
  assertEquals(pool.stats, { connected: 2, connecting: 0, free: 2, queued: 0, running: 0 });
});

Deno.test("requests one after another use one connection, until it is too old", async () => {
  await using server = peer(always());
  await using pool = new Pool(server.origin);
  for (const _ of [1, 2, 3]) await pool.request("/");
  assertEquals(server.wires.length, 1);
  await using aging = new Pool(server.origin, { maxConnectionAge: 20 });
  await until(async () => (await aging.request("/"), server.wires.length > 3));
});

for (
  const make of [
    (origin, options) => new Client(origin, options),
    (origin, options) => new Pool(origin, { ...options, connections: 1 }),
  ]
) {
  const { name } = make("http://a", {}).constructor;

  Deno.test(`${name}: maxQueue requests may wait, and no more`, async () => {
    await using server = peer(always());
    for (const maxQueue of [0, 3]) {
      await using client = make(server.origin, { maxQueue });
      await client.request("/");
      const all = times(1000, () => bodyOf(client.request("/")).catch((error) => error.code));
      const results = await Promise.all(all);
      assertEquals(results.lastIndexOf("ok"), maxQueue);
      assertEquals(new Set(results.slice(maxQueue + 1)), new Set(["QUEUE_FULL"]));
    }
  });

  Deno.test(`${name}: an unread body of up to 64 KiB frees its connection`, async () => {
    await using server = peer(always(ok("x".repeat(65536))));
    await using client = make(server.origin, {});
    const responses = await Promise.all(times(3, () => client.request("/")));
    for (const response of responses) assertEquals((await response.text()).length, 65536);
    assertEquals(server.wires.length, 1);
  });

  Deno.test(`${name}: a request that unread bodies starve is told so, and they stay readable`, async () => {
    await using server = peer(always(ok("x".repeat(1 << 20))));
    await using client = make(server.origin, { starvationTimeout: 20 });
    const unread = await client.request("/");
    const error = await fails(client.request("/"), "QUEUE_STARVED", false);
    assertStringIncludes(error.message, "unread response body");
    assertEquals((await unread.text()).length, 1 << 20);
  });

  Deno.test(`${name}: an unread body cannot hold close up for ever`, async () => {
    await using server = peer(always(ok("x".repeat(1 << 20))));
    const client = make(server.origin, { starvationTimeout: 20 });
    const unread = await client.request("/");
    await client.close();
    await fails(unread.text(), "QUEUE_STARVED", true);
  });

  Deno.test(`${name}: a cancelled body is drained if little is left, else its socket closes`, async () => {
    await using server = peer();
    await using client = owned(make(server.origin, {}));
    const small = client.request("/");
    const wire = await server.accept();
    await wire.answer("HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\nab");
    const { body } = await small;
    await Promise.all([wire.send("cd"), body.cancel()]);
    const large = client.request("/");
    await wire.answer("HTTP/1.1 200 OK\r\ncontent-length: 9999999\r\n\r\nab");
    await (await large).body.cancel();
    assertEquals(await wire.rest(), "");
  });
}

Deno.test("an Agent has a pool for each origin, and forgets those it no longer uses", async () => {
  await using a = peer(always(ok("a")));
  await using b = peer(always(ok("b", "keep-alive: timeout=0\r\n")));
  await using agent = new Agent({ keepAliveTimeout: Infinity });
  assertEquals(await Promise.all([a, b].map(({ origin }) => bodyOf(agent.request(origin)))), [
    "a",
    "b",
  ]);
  await fails(agent.request(deadOrigin()), "CONNECT_FAILED");
  await fails(agent.request("/no-origin"), "INVALID_REQUEST");
  assertEquals([agent.origins, agent.stats.connected], [[a.origin], 1]);
});

Deno.test("a BalancedPool shares requests out by weight", async () => {
  await using a = peer(always(ok("a")));
  await using b = peer(always(ok("b")));
  await using pool = new BalancedPool([a.origin, { origin: b.origin, weight: 4 }]);
  let count = 0;
  for (let i = 0; i < 600; i++) if (await bodyOf(pool.request("/")) === "b") count++;
  // 480 is expected, and these bounds are seven standard deviations away.
  assert(count > 410 && count < 550, `${count} of 600`);
});

Deno.test("a BalancedPool avoids the more loaded of two", async () => {
  await using stuck = peer((wire) => wire.rest());
  await using free = peer(always());
  await using pool = owned(new BalancedPool([stuck.origin]));
  pool.request("/").catch(() => {});
  pool.addUpstream(free.origin);
  for (let i = 0; i < 20; i++) assertEquals((await pool.fetch("/")).url, `${free.origin}/`);
});

Deno.test("a BalancedPool moves unsent requests off a dead upstream, rests it and probes it back", async () => {
  const dead = deadOrigin();
  await using live = peer(async (wire) => {
    while (true) await wire.head().then(() => wire.answer());
  });
  await using pool = owned(
    new BalancedPool([{ origin: dead, weight: 1e9 }, live.origin], { cooldown: 5, connections: 2 }),
  );
  const post = () => bodyOf(pool.request("/", { method: "POST", body: new Blob(["x"]).stream() }));
  assertEquals(new Set(await Promise.all(times(20, post))), new Set(["ok"]));
  assertEquals(pool.upstreams.map(({ resting }) => resting), [true, false]);
  await using _ = peer(async (wire) => {
    while (true) await wire.head().then(() => wire.answer(ok("back")));
  }, Number(new URL(dead).port));
  await until(async () => await post() === "back");
});

Deno.test("a BalancedPool does not move a request that may have been received", async () => {
  await using dropping = peer((wire) => wire.head());
  await using live = peer(always());
  await using pool = new BalancedPool([dropping.origin]);
  const failed = fails(pool.request("/", { method: "POST" }), "SOCKET_LOST", true);
  pool.addUpstream(live.origin);
  assertEquals([(await failed).origin, live.wires.length], [dropping.origin, 0]);
});

Deno.test("a BalancedPool with no upstream that answers says why", async () => {
  await using empty = new BalancedPool([]);
  await fails(empty.fetch("/"), "NO_UPSTREAM", false);
  await using pool = new BalancedPool([deadOrigin(), deadOrigin()]);
  for (const _ of [1, 2]) await fails(pool.request("/"), "CONNECT_FAILED", false);
});

Deno.test("a removed upstream finishes what it has, and its queue moves", async () => {
  await using old = peer();
  await using fresh = peer(always(ok("fresh")));
  await using pool = owned(new BalancedPool([old.origin], { connections: 1 }));
  const bodies = times(2, () => bodyOf(pool.request("/")));
  const wire = await old.accept();
  await wire.head();
  pool.addUpstream(fresh.origin);
  const removed = pool.removeUpstream(old.origin).then(() => "removed");
  assertEquals(await bodies[1], "fresh");
  assertEquals(await Promise.race([removed, delay(1)]), undefined);
  const gone = event(pool, "disconnect");
  await wire.send(ok("old"));
  assertEquals([await bodies[0], await removed, (await gone).origin], [
    "old",
    "removed",
    old.origin,
  ]);
  assertEquals(pool.upstreams.map(({ origin }) => origin), [fresh.origin]);
  assertEquals(await bodyOf(pool.fetch("/")), "fresh");
});

Deno.test("options are checked when a client is built", () => {
  const bad = {
    connections: 0,
    pipelining: 1.5,
    protocol: "h3",
    headersTimeout: -1,
    bodyTimeout: 2 ** 31,
    maxHeaderSize: "1",
    maxQueue: -1,
    maxRedirects: -1,
    maxDecodedSize: NaN,
    caCerts: ["ca.pem"],
    cert: "cert.pem",
    serverName: "",
    connector: 1,
    proxy: "socks4://a",
    proxyHeaders: { "a b": "c" },
    lookup: [],
    dnsTtl: -1,
    pingTimeout: 0,
    keepalive: true,
  };
  for (const [name, value] of Object.entries(bad)) {
    assertThrows(() => new Pool("http://a", { [name]: value }), TypeError, name);
  }
  for (const origin of ["a.test", "http://a/path", "ftp://a", "http://user:secret@a", undefined]) {
    assert(!assertThrows(() => new Client(origin), TypeError, "origin").message.includes("secret"));
  }
  assertThrows(() => new Client("http://a", { connections: 2 }), TypeError, "connections");
  assertThrows(() => new Agent("http://a"), TypeError, "an object");
  assertThrows(() => new BalancedPool("http://a"), TypeError, "an array");
  assertThrows(() => new BalancedPool([{ origin: "http://a", weight: 0 }]), TypeError, "weight");
});
