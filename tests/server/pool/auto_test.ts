import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { workers } from "../../../server/mod.ts";
import { BACKENDS, latch, next, start, until } from "../harness.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";

const app = new URL("../apps/routes.ts", import.meta.url);
const auto = (options = {}) => start({ app, isolation: "auto", ...options });
const get = async (site, path) => await (await site.fetch(path)).text();
let lastName = 0;

/** How many Workers `count` requests take that all wait at once. */
async function workersFor(site, path, count = 6) {
  const gate = `gate${++lastName}`;
  const names = Array.from({ length: count }, (_, at) => `${gate}.${at}`);
  const all = names.map((name) => get(site, `${path}?wait=${name}&gate=${gate}`));
  for (const name of names) await site.seen(name);
  site.open(gate);
  return new Set(await Promise.all(all)).size;
}

/** A queue may add a shared Worker for each core. */
async function assertShares(site, path) {
  const most = navigator.hardwareConcurrency + 2;
  assert(await workersFor(site, path, 3 * most) <= most);
}

for (const backend of BACKENDS) {
  Deno.test(`auto, ${backend}: a route that blocks in any way is moved, and no other`, async (t) => {
    await using site = await auto({ backend });
    const blocks = ["burn", "sleep", "later", "timer", "immediate", "microtask", "tick", "file"];
    const ways = [...blocks.map((name) => `${name}=300`), "crash=1"];
    for (const way of ways) {
      await t.step(way, async () => {
        const path = `/${way.split("=")[0]}`;
        await get(site, `${path}/7?${way}`);
        assertEquals(site.moves.length, 1);
        assertMatch(site.moves.pop(), new RegExp(`^Route GET ${path}/\\* now gets a Worker`));
        assertEquals(await workersFor(site, `${path}/8`, 3), 3);
      });
    }
    await get(site, "/yields?steps=200");
    await assertShares(site, "/yields");
    assertEquals(site.moves, []);
  });

  Deno.test(`auto, ${backend}: streams and WebSockets share until they block`, async () => {
    await using site = await auto({ backend, max: 3 });
    const streams = await Promise.all([0, 0, 0, 300].map((ms) => site.fetch(`/feed?stream=${ms}`)));
    const sockets = [1, 2, 3].map(() => site.webSocket("/chat?socket=1"));
    await Promise.all(sockets.map((socket) => next(socket, "open")));
    assertEquals([site.pool.stats.busy, site.pool.stats.running, site.moves], [1, 7, []]);
    site.open();
    for (const stream of streams) await stream.text();
    sockets[0].send("300");
    await next(sockets[0], "message");
    await until(() => site.moves.length === 2);
    assertEquals(site.moves.map((line) => line.split(" ")[2]), ["/feed", "/chat"]);
    await Promise.all(sockets.map((socket) => (socket.close(), next(socket, "close"))));
  });

  Deno.test(`auto, ${backend}: a route that never returns is moved, with those that wait`, async () => {
    using stuck = latch();
    await using site = await auto({ backend, max: 6 });
    // The shared lane has two Workers at most, so two of these are still in its queue.
    const blocked = [1, 2, 3, 4].map(() => get(site, `/stuck?${stuck.query}`));
    await until(() => site.pool.stats.busy === 4);
    assertMatch(site.moves.join(), /^Route GET \/stuck now gets .* so far$/);
    stuck.open();
    assertEquals(new Set(await Promise.all(blocked)).size, 4);
  });

  Deno.test(`auto, ${backend}: no request waits for a shared Worker that is blocked`, async () => {
    using stuck = latch();
    await using site = await auto({ backend });
    const blocked = get(site, `/stuck?${stuck.query}`);
    await until(() => site.pool.stats.running === 1);
    const other = await get(site, "/quick");
    stuck.open();
    assert(other !== await blocked);
  });
}

Deno.test("auto: a cold start into 200 waiting requests takes few Workers", async () => {
  await using site = await auto({ min: undefined, spare: undefined });
  assert(await workersFor(site, "/orders", 200) <= 4);
  const { idle, busy, starting } = site.pool.stats;
  assert(idle + busy + starting <= 8);
});

Deno.test(
  "auto: a path whose requests differ is moved once, however long it was quick",
  FULL_RUN_ONLY,
  async () => {
    await using site = await auto();
    for (let round = 0; round < 3; round++) {
      for (let quick = 0; quick < 300; quick++) await get(site, "/graphql");
      assertEquals(site.moves.length, Math.min(round, 1));
      await get(site, "/graphql?burn=300");
    }
    assertEquals([site.moves.length, await workersFor(site, "/graphql", 3)], [1, 3]);
  },
);

Deno.test("auto: a new path is first taken to be like those beside it", async () => {
  await using site = await auto({ max: 3 });
  const shared = await get(site, "/");
  await get(site, "/reports/sales?burn=300");
  assert(await get(site, "/reports/stock") !== shared);
  assertEquals([await get(site, "/reports/stock"), await get(site, "/orders")], [shared, shared]);
});

Deno.test("auto: made-up paths do not make the pool forget a route", FULL_RUN_ONLY, async () => {
  await using site = await auto();
  await get(site, "/api/report?burn=300");
  const word = () => Math.random().toString(36).slice(2, 9).replace(/\d/g, "e");
  for (const status of [404, 200]) {
    for (let round = 0; round < 30; round++) {
      const paths = Array.from({ length: 60 }, (_, at) => `/${at % 2 ? "api" : word()}/${word()}`);
      await Promise.all(paths.map((path) => get(site, `${path}?status=${status}`)));
    }
    assertEquals(await workersFor(site, "/api/report", 3), 3);
  }
});

Deno.test("auto: the route option names a route, or pins its lane", FULL_RUN_ONLY, async () => {
  const route = (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/bad") return { lane: "fast" };
    return { "/alone": { lane: "exclusive" }, "/together": { lane: "shared" } }[pathname] ??
      request.headers.get("x-operation");
  };
  await using site = await auto({ route });
  assertEquals(await workersFor(site, "/alone", 3), 3);
  await get(site, "/together?burn=300");
  await (await site.fetch("/graphql?burn=300", { headers: { "x-operation": "Report" } })).text();
  assertMatch(site.moves.join("\n"), /^Route GET Report now gets[^\n]*$/);
  for (const path of ["/together", "/graphql"]) await assertShares(site, path);
  await get(site, "/bad");
  await site.logged(/Invalid option route: got { lane: "fast" }/);
});

Deno.test("auto: its options are checked", () => {
  const refused = (options, text) => assertThrows(() => workers(app, options), TypeError, text);
  refused({ isolation: "auto", max: 1 }, "at least 2");
  refused({ route: "/a" }, "option route");
  refused({ reserve: -1 }, "option reserve");
  refused({ isolation: "shared", reserve: 2 }, "option reserve");
  refused({ maxTotalMemory: 2 ** 30 }, "megabytes, not bytes");
});
