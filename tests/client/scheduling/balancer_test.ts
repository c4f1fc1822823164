/** A BalancedPool among upstreams that fail, redirect or move. */
import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { BalancedPool } from "../../../client/mod.ts";
import { followRedirects, pipeline, retry } from "../../../pipeline/mod.ts";
import { certificates } from "../../support/certificates.ts";
import {
  bodyOf,
  delay,
  event,
  fails,
  mirror,
  owned,
  peer,
  reasonOf,
  site,
  until,
} from "../util.ts";

/** Makes so many calls from ten callers, and counts their statuses. */
async function statusesOf(call: () => Promise<Response>, total: number) {
  const counts = {};
  await Promise.all(Array.from({ length: 10 }, async () => {
    while (total-- > 0) {
      const status = await call().then(async (r) => (await r.text(), r.status), (e) => e.code);
      counts[status] = (counts[status] ?? 0) + 1;
    }
  }));
  return counts;
}

const slowly = () => delay(2).then(() => new Response("ok"));
const answering = (status: number) => () => site(() => new Response(null, { status }));
const SICK = {
  "answers 503": answering(503),
  "answers 429": answering(429),
  "drops each request": () => peer((wire) => wire.head()),
  "answers with nonsense": () => peer((wire) => wire.answer("nonsense\r\n\r\n")),
};

for (const [how, start] of Object.entries(SICK)) {
  Deno.test(`under retry, no call fails while one upstream of three ${how}`, async () => {
    await using sick = start();
    await using a = site(slowly);
    await using b = site(slowly);
    await using api = pipeline().use(retry({ attempts: 2, delay: 0 }))
      .to(new BalancedPool([sick.origin, a.origin, b.origin]));
    assertEquals(await statusesOf(() => api.fetch("/"), 300), { 200: 300 });
  });
}

Deno.test("an upstream that fails fast gets few requests, and its share again once it is well", async () => {
  let status = 500;
  await using sick = site(() => new Response(null, { status }));
  await using well = site(slowly);
  await using pool = new BalancedPool([sick.origin, well.origin]);
  // About 15 are expected, and by load alone it would get nearly all.
  const counts = await statusesOf(() => pool.request("/"), 600);
  assert(counts[500] < 60, Deno.inspect(counts));
  status = 204;
  await until(async () => (await statusesOf(() => pool.request("/"), 100))[204] > 30);
});

Deno.test("each attempt goes to a new upstream, and never twice running to the same", async () => {
  const seen = [];
  const refusing = (name) => site(() => (seen.push(name), new Response(null, { status: 503 })));
  await using a = refusing("a");
  await using b = refusing("b");
  await using c = refusing("c");
  await using api = pipeline().use(retry({ attempts: 9, delay: 0, budget: Infinity }))
    .to(new BalancedPool([{ origin: a.origin, weight: 1000 }, b.origin, c.origin]));
  assertEquals((await api.fetch("/")).status, 503);
  assertEquals([seen.length, seen.slice(0, 3).sort()], [9, ["a", "b", "c"]]);
  assert(seen.every((name, i) => name !== seen[i - 1]), String(seen));
});

Deno.test("dispatch is not told of room that only a failing upstream has", async () => {
  await using sick = answering(503)();
  await using stuck = peer((wire) => wire.rest());
  await using pool = owned(new BalancedPool([sick.origin], { connections: 1 }));
  for (const _ of [1, 2, 3, 4]) await pool.request("/");
  pool.addUpstream(stuck.origin);
  const room = [1, 2, 3, 4].map(() => pool.dispatch({ path: "/" }, { onError() {} }));
  assertEquals(room.at(-1), false);
});

Deno.test("credentials follow a redirect to any upstream, and to nowhere else", async () => {
  await using stranger = site(mirror);
  const handler = (request: Request) => {
    const { origin, pathname } = new URL(request.url);
    if (pathname === "/end") return mirror(request);
    return Response.redirect(`${pathname === "/own" ? origin : stranger.origin}/end`, 307);
  };
  await using a = site(handler);
  await using b = site(handler);
  await using pool = new BalancedPool([a.origin, { origin: b.origin, weight: 1e9 }]);
  const piped = pipeline().use(followRedirects()).to(pool);
  const headers = { authorization: "Bearer t", cookie: "a=1" };
  const ways = [
    (path) => pool.fetch(path, { headers }),
    (path) => piped.fetch(path, { headers }),
    (path) => piped.handle(new Request(`http://front.test${path}`, { headers })),
  ];
  for (const call of ways) {
    for (
      const [path, wanted] of [["/own", ["Bearer t", "a=1"]], ["/away", [undefined, undefined]]]
    ) {
      const seen = (await (await call(path)).json()).headers;
      assertEquals([seen.authorization, seen.cookie], wanted);
    }
  }
});

/** Servers on one port of several loopback addresses. Each answers with its address and Host. */
function replicas(addresses: string[], options = {}) {
  const stack = new AsyncDisposableStack();
  let port = 0;
  for (const hostname of addresses) {
    const handler = ({ url }) => new Response(`${hostname} ${new URL(url).hostname}`);
    port = stack.use(site(handler, { hostname, port, ...options })).port;
  }
  return Object.assign(stack, { port, origin: `http://stock.test:${port}` });
}

const [ONE, TWO, THREE] = ["127.0.0.1", "127.0.0.2", "127.0.0.3"];
const addressesOf = (pool) => pool.upstreams.map(({ address }) => address);
const answersOf = async (pool) =>
  new Set(await Promise.all(Array.from({ length: 40 }, () => bodyOf(pool.request("/")))));

Deno.test("upstreams follow a name's addresses, and keep the name as Host", async () => {
  await using servers = replicas([ONE, TWO, THREE]);
  let addresses = [ONE, TWO];
  await using pool = new BalancedPool([{ origin: servers.origin, resolve: true }], {
    lookup: () => addresses,
    dnsTtl: 5,
  });
  assertEquals(pool.upstreams, []);
  assertEquals(await answersOf(pool), new Set([`${ONE} stock.test`, `${TWO} stock.test`]));
  addresses = [TWO, THREE];
  await until(async () => (await answersOf(pool), addressesOf(pool).includes(THREE)));
  assertEquals(await answersOf(pool), new Set([`${TWO} stock.test`, `${THREE} stock.test`]));
  await pool.removeUpstream(servers.origin);
  assertEquals([pool.upstreams, pool.stats.connected], [[], 0]);
});

Deno.test("each address is verified as the name, which the system can look up", async () => {
  const { ca, cert, key } = await certificates();
  await using servers = replicas([ONE, TWO], { cert, key });
  const origin = `https://localhost:${servers.port}`;
  for (const [lookup, wanted] of [[() => [TWO], TWO], [undefined, ONE]]) {
    await using pool = new BalancedPool([{ origin, resolve: true }], { caCerts: [ca], lookup });
    const response = await pool.fetch("/");
    assertEquals([response.url, await response.text()], [`${origin}/`, `${wanted} localhost`]);
  }
});

Deno.test("a lookup that fails keeps the last addresses, and is reported", async () => {
  await using servers = replicas([ONE]);
  let addresses = [];
  await using pool = new BalancedPool([{ origin: servers.origin, resolve: true }], {
    lookup: () => addresses,
    dnsTtl: 1,
  });
  const { message } = await fails(pool.request("/"), "CONNECT_FAILED", false);
  assertStringIncludes(message, "stock.test has no address");
  addresses = [ONE];
  await answersOf(pool);
  addresses = [];
  let reported;
  event(pool, "connectionerror").then(({ error }) => reported = error);
  await until(async () => (await answersOf(pool), reported !== undefined));
  assertEquals(await answersOf(pool), new Set([`${ONE} stock.test`]));
});

Deno.test("a request whose addresses are all gone waits for the new ones", async () => {
  await using servers = replicas([ONE]);
  const build = (...answers: string[][]) =>
    new BalancedPool([{ origin: servers.origin, resolve: true }], {
      // Each answer is older than `cooldown` when it comes, so a failed dial asks again.
      lookup: () => delay(10).then(() => answers.shift()),
      cooldown: 1,
    });
  await using moved = build([TWO], [ONE]);
  assertEquals(await bodyOf(moved.request("/", { method: "POST" })), `${ONE} stock.test`);
  assertEquals(addressesOf(moved), [ONE]);
  await using down = build([TWO], [TWO]);
  assertStringIncludes((await fails(down.request("/"), "CONNECT_FAILED")).message, "refused");
});

Deno.test("a wait for a lookup ends by timeout, abort, maxQueue or destroy, and close sits it out", async () => {
  await using servers = replicas([ONE]);
  const answer = Promise.withResolvers();
  const build = (options = {}) =>
    new BalancedPool([{ origin: servers.origin, resolve: true }], {
      lookup: () => answer.promise,
      ...options,
    });
  await using hasty = build({ connectTimeout: 10 });
  await fails(hasty.request("/"), "CONNECT_TIMEOUT", false);
  const doomed = build({ maxQueue: 0 });
  await fails(doomed.request("/", { connectTimeout: 10 }), "CONNECT_TIMEOUT", false);
  const aborted = await reasonOf(doomed.request("/", { signal: AbortSignal.timeout(1) }));
  assertEquals(aborted.name, "TimeoutError");
  const destroyed = fails(doomed.request("/"), "CLIENT_DESTROYED", false);
  await fails(doomed.request("/"), "QUEUE_FULL", false);
  await Promise.all([doomed.destroy(), destroyed]);

  const pool = build();
  const body = bodyOf(pool.request("/"));
  const closed = pool.close();
  assertEquals(pool.stats.queued, 1);
  answer.resolve([ONE]);
  await closed;
  assertEquals([await body, pool.stats.connected], [`${ONE} stock.test`, 0]);
});

Deno.test("resolve is checked", () => {
  const origin = "http://a.test";
  assertThrows(() => new BalancedPool([{ origin, resolve: "yes" }]), TypeError, "resolve");
  const options = { socketPath: "/a.sock" };
  assertThrows(
    () => new BalancedPool([{ origin, resolve: true }], options),
    TypeError,
    "socketPath",
  );
});
