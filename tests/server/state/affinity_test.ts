import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { workers } from "../../../server/mod.ts";
import { answers, BACKENDS, next, until } from "../harness.ts";
import { running } from "../worker/util.ts";

const APP = `
  const id = crypto.randomUUID();
  const rooms = new Map();
  export default async (request) => {
    const { pathname, searchParams } = new URL(request.url);
    if (searchParams.has("exit")) Deno.exit(1);
    if (searchParams.has("hold")) await gate();
    if (!request.headers.has("upgrade")) return new Response(id, { headers: [...searchParams] });
    const room = rooms.get(pathname) ?? rooms.set(pathname, []).get(pathname);
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onopen = () => socket.send(String(room.push(socket)));
    socket.onmessage = ({ data }) => room.forEach((member) => member.send(data));
    return response;
  };`;
const byPath = (request) => new URL(request.url).pathname.slice(1);
const row = (options) =>
  running(APP, { isolation: "shared", max: 3, affinity: byPath, ...options });
const ROOMS = Array.from({ length: 24 }, (_, at) => `/room-${at}`);
const ask = async (site, path, init) => await (await site.fetch(path, init)).text();
const placesOf = (site) => Promise.all(ROOMS.map((room) => ask(site, room)));

for (const backend of BACKENDS) {
  Deno.test(`affinity, ${backend}: each room's members share a Worker`, async () => {
    await using site = await row({ backend });
    await Promise.all(
      ROOMS.slice(0, 6).map(async (room) => {
        const members = [];
        for (const count of ["1", "2", "3"]) {
          members.push(site.webSocket(room));
          assertEquals((await next(members.at(-1), "message")).data, count);
        }
        const heard = members.map((member) => next(member, "message"));
        members[0].send(room);
        assertEquals((await Promise.all(heard)).map(({ data }) => data), [room, room, room]);
        await Promise.all(members.map((member) => (member.close(), next(member, "close"))));
      }),
    );
    assertEquals([new Set(await placesOf(site)).size, site.lines], [3, []]);
  });
}

Deno.test("affinity: the keys of a Worker that dies move once, and no others move", async () => {
  await using site = await row();
  const before = await placesOf(site);
  await answers(site, `${ROOMS[0]}?exit`, 500);
  const after = await placesOf(site);
  assert(!before.includes(after[0]));
  assertEquals(after, before.map((id) => id === before[0] ? after[0] : id));
  assertEquals([await placesOf(site), site.pool.stats.crashes], [after, 1]);
});

Deno.test("affinity: a request without a key goes to the least loaded Worker", async () => {
  await using site = await row({ max: 2 });
  const held = ask(site, "/room?hold");
  await until(() => site.pool.stats.busy === 1);
  const free = [await ask(site, "/"), await ask(site, "/"), await ask(site, "/")];
  site.open();
  assertEquals(new Set(free).size, 1);
  assert(free[0] !== await held);
});

Deno.test("affinity: a Worker for each core, and a key function that fails is a 500", async () => {
  const affinity = (request) => request.url.endsWith("/late") ? Promise.resolve("a") : 7;
  await using site = await row({ affinity, min: undefined, max: undefined });
  await answers(site, "/late", 500);
  await site.logged(/Invalid option affinity.*a string, a number or nothing/);
  await answers(site, "/", 200);
  assertEquals(site.pool.stats.idle, navigator.hardwareConcurrency);
});

Deno.test("the affinity cookie leads back to its Worker, and a made-up one to some Worker", async () => {
  await using site = await row({ affinity: "cookie" });
  const ids = new Set();
  for (const madeUp of ["x", "%zz", "9".repeat(4000)]) {
    const first = await site.fetch("/");
    const [cookie] = first.headers.getSetCookie();
    assertMatch(cookie, /^bulkhead-affinity=\w{12}; Path=\/; Max-Age=\d+; HttpOnly; SameSite=Lax$/);
    const id = await first.text();
    ids.add(id);
    const headers = { cookie: `a=b; ${cookie.split(";")[0]}; c=d` };
    for (const room of ROOMS.slice(0, 4)) {
      const again = await answers(site, room, 200, id, { headers });
      assertEquals([again.headers.has("set-cookie"), again.headers.has("cache-control")], [
        false,
        false,
      ]);
    }
    const init = { headers: { cookie: `bulkhead-affinity=${madeUp}` } };
    await answers(site, "/", 200, await ask(site, "/", init), init);
  }
  assertEquals(ids.size, 3);
});

Deno.test("the affinity cookie is never on a response that a shared cache may store", async () => {
  await using site = await row({ affinity: "cookie", max: 1 });
  const DATE = "Thu, 01 Jan 2099 00:00:00 GMT";
  // What the app says, and the Cache-Control that goes with the cookie, if that is set.
  const CASES = [
    [{}, "private"],
    [{ "cache-control": "no-store" }, "no-store"],
    [{ "cache-control": "private, max-age=60" }, "private, max-age=60"],
    [{ "cache-control": "no-cache" }, "no-cache, private"],
    [{ "set-cookie": "sid=1", "last-modified": DATE }, "private"],
    [{ "cache-control": "max-age=60" }],
    [{ "cache-control": "Public" }],
    [{ "cache-control": "s-maxage=60" }],
    [{ "cache-control": 'private="x-user", max-age=60' }],
    [{ "cache-control": "no-store", "cdn-cache-control": "max-age=60" }],
    [{ expires: DATE }],
    [{ "last-modified": DATE }],
  ];
  for (const [fields, control] of CASES) {
    const { headers } = await answers(site, `/?${new URLSearchParams(fields)}`, 200);
    const isSet = headers.getSetCookie().some((cookie) => cookie.startsWith("bulkhead-"));
    assertEquals(
      [fields, isSet, headers.get("cache-control")],
      [fields, control !== undefined, control ?? fields["cache-control"] ?? null],
    );
  }
});

Deno.test("affinity is checked when the pool is made", () => {
  assertThrows(
    () => workers("app.ts", { affinity: "cookie" }),
    TypeError,
    'needs isolation "shared"',
  );
  const misspelt = { isolation: "shared", affinity: "ip" };
  assertThrows(() => workers("app.ts", misspelt), TypeError, '"cookie", or a function');
});
