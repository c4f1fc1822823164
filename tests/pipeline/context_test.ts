import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { Pool } from "../../client/mod.ts";
import { type Context, type Handler, key, pipeline, timeout } from "../../pipeline/mod.ts";
import {
  aborted,
  capture,
  feed,
  get,
  readText,
  rest,
  site,
  statusOf,
  through,
  turn,
} from "./util.ts";

const text = () => pipeline<string, string>();

Deno.test("local keys belong to one flow, and views share them", async () => {
  const user = key<string>("user");
  const pipe = text()
    .use(async (input, next, context) =>
      `${await next(input, context.with({}))} ${context.get(user)}`
    )
    .to((input, context) => {
      const before = String(context.get(user));
      context.set(user, input);
      return before;
    });
  assertEquals([await pipe.handle("a"), await pipe.handle("b")], ["undefined a", "undefined b"]);
});

Deno.test("under Deno.serve the signal aborts when the client leaves, and not after a success", async () => {
  const contexts: Context[] = [];
  const [body, entered] = [feed(), Promise.withResolvers<void>()];
  await using server = site([], async (request, context) => {
    contexts.push(context);
    const { signal } = context;
    if (request.url.endsWith("/stream")) return new Response(body.stream);
    if (request.url.endsWith("/wait")) await (entered.resolve(), aborted(signal));
    return new Response("ok");
  });
  await statusOf(server.fetch());
  await contexts[0]!.completed;
  const leave = new AbortController();
  const waiting = server.fetch("/wait", { signal: leave.signal });
  await entered.promise;
  leave.abort();
  await assertRejects(() => waiting);
  await aborted(contexts[1]!.signal);
  body.send("a");
  await (await server.fetch("/stream")).body!.cancel();
  await aborted(contexts[2]!.signal);
  assertEquals(contexts[0]!.signal.aborted, false);
});

Deno.test("without a server, completed follows the body and close waits for waitUntil", async () => {
  const [body, work] = [feed(), Promise.withResolvers<void>()];
  const seen: string[] = [];
  let completed!: Promise<unknown>;
  const pipe = through([], (_, context) => {
    completed = context.completed.then(() => seen.push("completed"));
    context.waitUntil(work.promise);
    return new Response(body.stream);
  });
  const response = await pipe.handle(get());
  body.send("a");
  await readText(response.body, "a");
  const closed = pipe.close().then(() => seen.push("closed"));
  await turn();
  assertEquals(seen, []);
  body.end();
  await rest(response);
  await completed;
  using log = capture("error");
  work.reject(new Error("late"));
  await closed;
  assertEquals(seen, ["completed", "closed"]);
  assertEquals(log.lines, ["A promise given to waitUntil failed: Error: late"]);
});

Deno.test("without a server, completed rejects when the flow or its body fails", async () => {
  const body = feed();
  let context!: Context;
  const response = await through([], (_, c) => (context = c, new Response(body.stream))).handle(
    get(),
  );
  body.fail(new Error("cut"));
  await assertRejects(() => response.text());
  await assertRejects(() => context.completed, Error, "cut");
  await assertRejects(() =>
    through([], (_, c) => (context = c, Promise.reject(new Error("no")))).handle(get())
  );
  await assertRejects(() => context.completed, Error, "no");
});

const tenant = key("tenant", { propagate: true });
const secret = key<string>("secret");
const PARENT = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
const showHeaders: Handler = (request) => Response.json(Object.fromEntries(request.headers));

/** The headers that reach the next service, when a request with these is handled by `step`. */
async function passedOn(headers: Record<string, string>, step?: (context: Context) => void) {
  const downstream = through([], showHeaders);
  const service = through([], (_, context) => {
    step?.(context);
    return downstream.fetch("http://b/", { context });
  });
  return await (await service.handle(get("/", { headers }))).json();
}

Deno.test("what propagates reaches a second server by every way of calling, and no local key", async () => {
  await using second = site([], showHeaders);
  await using pool = new Pool(second.url);
  const api = pipeline().to(pool);
  const ways: Record<string, (context: Context) => Promise<Response>> = {
    "/pipe.fetch": (context) => api.fetch("/", { context }),
    "/pipe.handle": (context) => api.handle(new Request(second.url), context),
    "/pool.request": (context) => pool.request("/", { context }),
    "/global": (context) => through([], (r) => fetch(r)).fetch(second.url, { context }),
  };
  await using first = site([timeout(60_000)], (request, context) => {
    context.set(tenant, "é; x");
    context.set(secret, "hidden");
    return ways[new URL(request.url).pathname]!(context);
  });
  const headers = { "x-request-id": "r1", traceparent: PARENT, tracestate: "a=1", baggage: "b=2" };
  for (const way of Object.keys(ways)) {
    const seen = await (await first.fetch(way, { headers })).json();
    const wanted = { ...headers, baggage: "tenant=%C3%A9%3B%20x,b=2" };
    for (const [name, value] of Object.entries(wanted)) assertEquals(seen[name], value, way);
    assert(seen["x-request-timeout"] > 0 && seen["x-request-timeout"] <= 60_000, way);
    assert(!JSON.stringify(seen).includes("hidden"), way);
  }
});

Deno.test("a caller can set a propagating key, and never a local one", async () => {
  await passedOn({ baggage: "secret=x, tenant = a%20b;ttl=1" }, (context) => {
    assertEquals([context.get(secret), context.get(tenant)], [undefined, "a b"]);
  });
});

Deno.test("baggage is kept up to 64 entries and 8192 bytes", async () => {
  const entries = (count: number) => Array.from({ length: count }, (_, i) => `k${i}=v`).join(",");
  for (const count of [64, 65, 5000]) {
    assertEquals((await passedOn({ baggage: entries(count) })).baggage, entries(64));
  }
  const sized = (bytes: number) => "a=1,b=".padEnd(bytes, "x");
  assertEquals((await passedOn({ baggage: sized(8192) })).baggage, sized(8192));
  for (const baggage of [sized(8193), sized(60_000), "a=1,=2,c"]) {
    assertEquals((await passedOn({ baggage })).baggage, "a=1");
  }
  const own = await passedOn({ baggage: entries(64) }, (context) => {
    assertThrows(() => context.set(tenant, "x".repeat(8186)), RangeError, "holds 8192");
    context.set(tenant, "mine");
  });
  assertEquals(own.baggage, `tenant=mine,${entries(63)}`);
});

Deno.test("a malformed or oversized trace header or timeout goes no further", async () => {
  const bad = [
    PARENT.toUpperCase(),
    `${PARENT}-x`,
    `ff${PARENT.slice(2)}`,
    PARENT.replaceAll("a", "0"),
  ];
  for (const traceparent of bad) {
    const seen = await passedOn({ traceparent, tracestate: "a=1" });
    assertEquals([seen.traceparent, seen.tracestate], [undefined, undefined], traceparent);
  }
  assertEquals((await passedOn({ traceparent: `01${PARENT.slice(2)}-x` })).traceparent, PARENT);
  for (const [size, kept] of [[512, 512], [513, undefined], [60_000, undefined]]) {
    const seen = await passedOn({ traceparent: PARENT, tracestate: "a=".padEnd(size!, "x") });
    assertEquals(seen.tracestate?.length, kept);
  }
  for (const left of ["-1", "1e3", "5s", "9".repeat(10)]) {
    assertEquals((await passedOn({ "x-request-timeout": left }))["x-request-timeout"], undefined);
  }
});

Deno.test("a call reads its caller's local keys, and what it sets stays its own", async () => {
  const downstream = through([], (_, context) => {
    const seen = context.get(secret);
    context.set(secret, "theirs");
    context.set(tenant, "theirs");
    return new Response(seen);
  });
  const service = through([], async (_, context) => {
    context.set(secret, "mine");
    const seen = await (await downstream.fetch("http://b/", { context })).text();
    return Response.json([seen, context.get(secret), context.get(tenant)]);
  });
  assertEquals(await (await service.handle(get())).json(), ["mine", "mine", null]);
});
