import { assert, assertEquals, assertMatch, assertNotEquals, assertRejects } from "@std/assert";
import { workers } from "../../../server/mod.ts";
import {
  answers,
  APP,
  BACKENDS,
  latch,
  leaving,
  next,
  recorder,
  start,
  until,
} from "../harness.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";

const who = async (site) => await (await site.fetch("/who")).json();
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

for (const backend of BACKENDS) {
  Deno.test(
    `${backend}: the pool starts warm, grows past blocked handlers, and shrinks`,
    FULL_RUN_ONLY,
    async () => {
      using spin = latch();
      await using site = await start({ backend, min: 2, spare: 1, idleTimeout: 200 });
      assertEquals(site.pool.stats.idle, 2);
      const blocked = times(
        8,
        (id) => site.fetch(`/spin?${spin.query}&id=${id}${id < 2 ? "&hot=1" : ""}`),
      );
      for (let id = 0; id < 8; id++) await site.seen(`running${id}`);
      await until(() => site.pool.stats.idle >= 1);
      await answers(site, "/hello", 200, "hello");
      assertEquals(site.pool.stats.busy, 8);
      spin.open();
      for (const response of blocked) assertEquals(await (await response).text(), "spun");
      await until(() => site.pool.stats.idle === 2 && site.pool.stats.retiring === 0);
      assertEquals(await site.rest(), []);
    },
  );

  Deno.test(`${backend}: each isolation level gives what it says`, async () => {
    for (const [isolation, distinct] of [["exclusive", 3], ["fresh", 3], ["shared", 2]]) {
      const concurrency = isolation === "shared" ? 2 : undefined;
      await using site = await start({ backend, isolation, concurrency });
      const all = times(
        3,
        (id) => site.fetch(`/wait?id=${id}`).then((response) => response.text()),
      );
      for (let id = 0; id < 3; id++) await site.seen(`running${id}`);
      for (let id = 0; id < 3; id++) site.open(`go${id}`);
      const used = new Set(await Promise.all(all));
      assertEquals(used.size, distinct);
      if (isolation !== "fresh") continue;
      const later = await who(site);
      assertEquals([used.has(later.worker), later.served], [false, 1]);
    }
  });

  Deno.test(`${backend}: maxRequests recycles a Worker, only between requests`, async () => {
    await using site = await start({ backend, isolation: "shared", max: 1, maxRequests: 3 });
    const held = site.fetch("/wait");
    const first = await site.seen("running");
    assertEquals([(await who(site)).worker, (await who(site)).worker], [first, first]);
    assertNotEquals((await who(site)).worker, first);
    site.open();
    assertEquals(await (await held).text(), first);
    assertEquals(await site.rest(), []);
  });

  Deno.test(`${backend}: requests wait in order, and one whose client left never runs`, async () => {
    await using site = await start({ backend, max: 1 });
    const held = site.fetch("/wait");
    await site.seen("running");
    const leave = leaving(site, "/wait?id=left");
    await until(() => site.pool.stats.queued === 1);
    // More than the board holds, some with heads that do not fit in a slot.
    const waiting = times(600, (index) => {
      const headers = { "x-pad": "a".repeat(index % 50 ? 1 : 20_000) };
      return site.pool.handle(new Request("http://a/who", { headers })).then((r) => r.json());
    });
    await leave();
    await until(() => site.pool.stats.queued === 600);
    site.open();
    await (await held).text();
    assertEquals(
      (await Promise.all(waiting)).map(({ served }) => served),
      times(600, (at) => at + 2),
    );
    assert(!site.notes.has("runningleft"));
  });

  Deno.test(`${backend}: a full queue and a long wait are each a 503`, async () => {
    await using site = await start({ backend, max: 1, maxQueue: 1, queueTimeout: 1000 });
    const leave = leaving(site, "/hang");
    await site.seen("running");
    const [waits, refused] = times(2, () => site.pool.handle(new Request("http://a/hello")));
    for (const [response, option] of [[await refused, /maxQueue/], [await waits, /queueTimeout/]]) {
      assertEquals([response.status, response.headers.get("retry-after")], [503, "1"]);
      assertMatch((await response.json()).detail, option);
    }
    await leave();
    assertEquals(await site.rest(), []);
  });

  Deno.test(`${backend}: a late error retires the Worker and is charged to its request`, async () => {
    await using site = await start({ backend, max: 1 });
    const before = await who(site);
    await answers(site, "/afterwards", 200, "fine");
    const bystander = site.fetch("/wait?id=2");
    await site.seen("running2");
    site.open();
    await site.logged(/^GET \/afterwards failed: Error: secret afterwards/);
    site.open("go2");
    assertEquals(await (await bystander).text(), before.worker);
    assertNotEquals((await who(site)).worker, before.worker);
  });

  Deno.test(`${backend}: past its deadline a request is a 504, and its Worker comes back`, async () => {
    await using site = await start({ backend, max: 1, timeout: 500 });
    const before = await who(site);
    await answers(site, "/hang", 504);
    assertEquals(await site.seen("aborted"), "TimeoutError");
    assertEquals(await site.rest(), ["GET /hang gave no response after 500 ms (timeout)"]);
    assertEquals((await who(site)).worker, before.worker);
    // These two heed no signal, so their Workers are replaced.
    await answers(site, "/deaf", 504);
    await answers(site, "/laterForEver", 200, "sent");
    await site.logged(/laterForEver was still running after 500 ms/);
    await site.rest();
    assertNotEquals((await who(site)).worker, before.worker);
  });
}

Deno.test("a shared Worker gives up on one expired request and keeps its others", async () => {
  await using site = await start({ isolation: "shared", max: 1, timeout: 500 });
  const stream = await site.fetch("/breaks");
  await answers(site, "/deaf", 504);
  await until(() => site.pool.stats.running === 1);
  site.open();
  assertEquals(await stream.text(), "part");
});

Deno.test("a pool works alone, under a bare Deno.serve", async () => {
  const { logger, lines } = recorder();
  await using pool = workers(APP, { min: 1, logger, config: { a: [1] }, bindings: { note() {} } });
  assertEquals(await (await pool.handle(new Request("http://a/config"))).json(), { a: [1] });
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, pool.handle);
  const url = `http://127.0.0.1:${server.addr.port}`;
  assertEquals(await (await fetch(`${url}/echo`, { method: "POST", body: "abc" })).text(), "abc");
  const socket = new WebSocket(`${url}/socket`);
  await next(socket, "open");
  socket.send("hi");
  assertEquals((await next(socket, "message")).data, "hi");
  socket.close();
  await next(socket, "close");

  const signal = AbortSignal.abort(new Error("too late"));
  await assertRejects(() => pool.handle(new Request("http://a/", { signal })), Error, "too late");
  const spent = new Request("http://a/echo", { method: "POST", body: "a" });
  await spent.text();
  await assertRejects(() => pool.handle(spent), TypeError, "already read");
  await pool.close();
  assertEquals([(await pool.handle(new Request(url))).status, pool.isReady, lines], [
    503,
    false,
    [],
  ]);
});

Deno.test("a response that nobody reads does not hold a Worker of a pool that is alone", async () => {
  await using site = await start({ max: 1, timeout: 500 });
  const response = await site.pool.handle(new Request("http://a/endless"));
  await site.seen("cancelled");
  await assertRejects(() => response.bytes(), Error, "read nothing for 500 ms");
  await answers(site, "/hello", 200, "hello");
});
