/** The pipeline on both sides of the Worker boundary, under `serve`. */
import { assert, assertEquals, assertRejects } from "@std/assert";
import { Hono } from "hono";
import { sign } from "hono/jwt";
import { Pool } from "../../client/mod.ts";
import {
  broadcastChannel,
  type Layer,
  proxy,
  requestId,
  type Target,
  timeout,
} from "../../pipeline/mod.ts";
import { serve, workers } from "../../server/mod.ts";
import { secret, tenant } from "./apps/keys.ts";
import { everyLayer } from "./layers/every_layer.ts";
import {
  capture,
  feed,
  get,
  heldTimers,
  mailbox,
  readText,
  rest,
  site,
  statusOf,
  through,
} from "./util.ts";
import { BACKENDS } from "../support/matrix.ts";

const app = (name: string) => new URL(`./apps/${name}`, import.meta.url);
const PARENT = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
// Faults are shown; the warnings that layered.ts earns are not.
const logger = { error: console.error, warn() {} };

async function served(layers: Layer[], target: Target) {
  const server = await serve(through(layers, target), { hostname: "127.0.0.1", port: 0, logger });
  const client = Deno.createHttpClient({});
  const url = new URL(server.url).origin;
  return {
    url,
    fetch: (path = "/", init?: RequestInit) => fetch(url + path, { client, ...init }),
    [Symbol.asyncDispose]: () => (client.close(), server[Symbol.asyncDispose]()),
  };
}

const setKeys: Layer = (_, next, context) => {
  context.set(tenant, "é, ;");
  context.set(secret, "of the listener");
  return next();
};

for (const backend of BACKENDS) {
  Deno.test(`a context goes from a listener through a Worker to a second server (${backend})`, async () => {
    await using second = await served([], workers(app("tells.ts")));
    await using first = await served(
      [requestId({ generate: () => "r1" }), timeout(60_000), setKeys],
      workers(app("calls_on.ts"), { backend, config: { next: second.url } }),
    );
    const start = Date.now();
    const headers = { traceparent: PARENT, baggage: "secret=forged,tenant=forged" };
    const seen = await (await first.fetch("/", { headers })).json();
    assertEquals(seen.first, { tenant: "é, ;" });
    const { headers: sent, deadline, ...context } = seen.second;
    assertEquals(context, { requestId: "r1", tenant: "é, ;" });
    assertEquals(sent.traceparent, PARENT);
    assertEquals(sent.baggage, "hop=first,tenant=%C3%A9%2C%20%3B,secret=forged");
    assert(deadline >= start + 59_000 && deadline <= Date.now() + 60_001, String(deadline - start));
    assert(!JSON.stringify(seen).includes("of the"));
  });
}

Deno.test("a client's leaving, and a timeout, cancel the second server's Worker", async () => {
  const topic = crypto.randomUUID();
  const [channel, news] = [new BroadcastChannel(topic), mailbox<string>()];
  using _ = { [Symbol.dispose]: () => channel.close() };
  channel.onmessage = ({ data }) => news.put(data);
  using timers = heldTimers(54_321);
  await using second = await served([], workers(app("tells.ts"), { config: { topic } }));
  await using first = await served(
    [timeout(54_321)],
    workers(app("calls_on.ts"), { config: { next: second.url } }),
  );

  const leave = new AbortController();
  const left = first.fetch("/wait", { signal: leave.signal });
  assertEquals(await news.take(), "waiting");
  leave.abort();
  await assertRejects(() => left);
  assertEquals(await news.take(), "aborted");

  const late = statusOf(first.fetch("/wait"));
  assertEquals(await news.take(), "waiting");
  timers.fire();
  assertEquals([await late, await news.take()], [504, "aborted"]);
});

Deno.test("a broadcast reaches every thread Worker and the listener, from either", async () => {
  const name = `?${crypto.randomUUID()}`;
  await using news = broadcastChannel<string>(name);
  const heard = mailbox<string>();
  await news.subscribe(heard.put);
  await using server = await served([], workers(app(`news.ts${name}`)));
  const streams = await Promise.all([1, 2, 3].map(() => server.fetch()));
  assertEquals(new Set(streams.map(({ headers }) => headers.get("worker"))).size, 3);

  await statusOf(server.fetch("/", { method: "POST", body: "from a Worker" }));
  assertEquals(await heard.take(), "FROM A WORKER");
  for (const { body } of streams) await readText(body, "data: FROM A WORKER\n\n");
  await news.handle("from the listener");
  for (const { body } of streams) {
    await readText(body, "data: from the listener\n\n");
    await body!.cancel();
  }
});

Deno.test("every layer passes streams, errors and WebSockets, on the listener and in a Worker", async () => {
  await using server = await served(everyLayer(), workers(app("layered.ts"), { logger }));
  const upload = feed();
  upload.send("a");
  const response = await server.fetch("/", { method: "PUT", body: upload.stream });
  await readText(response.body, "a");
  upload.send("b");
  upload.end();
  assertEquals(await rest(response), "b");

  const socket = new WebSocket(`${server.url}/ws`);
  socket.onopen = () => socket.send("hi");
  assertEquals(
    (await new Promise<MessageEvent>((resolve) => socket.onmessage = resolve)).data,
    "hi!",
  );
  await new Promise((resolve) => (socket.onclose = resolve, socket.close()));
});

Deno.test("a response made of a Worker's error has the headers of its layers", async () => {
  await using server = await served([], workers(app("layered.ts"), { logger }));
  const response = await server.fetch("/no", {
    headers: { origin: "http://a", "x-request-id": "r" },
  });
  const fields = ["access-control-allow-origin", "x-request-id"].map((n) =>
    response.headers.get(n)
  );
  assertEquals([(await response.json()).status, fields], [403, ["http://a", "r"]]);
});

Deno.test("a proxy streams both ways between two servers", async () => {
  await using upstream = await served([], workers(app("layered.ts"), { logger }));
  await using gateway = await served([], proxy(new Pool(upstream.url)));
  const upload = feed();
  upload.send("a");
  const response = await gateway.fetch("/", { method: "PUT", body: upload.stream });
  await readText(response.body, "a");
  upload.send("b");
  upload.end();
  assertEquals(await rest(response), "b");
});

Deno.test("a Hono app runs in Workers, with its own middleware and the context as env", async () => {
  await using server = await served([requestId({ generate: () => "r1" })], workers(app("hono.ts")));
  assertEquals(await (await server.fetch("/who")).json(), {
    client: "127.0.0.1",
    id: "r1",
    inWorker: true,
  });
  assertEquals(await statusOf(server.fetch("/private")), 401);
  const headers = { authorization: `Bearer ${await sign({ sub: "ada" }, "test", "HS256")}` };
  assertEquals(await (await server.fetch("/private", { headers })).json(), { sub: "ada" });

  const upload = feed();
  upload.send("a");
  const response = await server.fetch("/echo", { method: "POST", body: upload.stream });
  await readText(response.body, "a");
  upload.end();
  assertEquals(await rest(response), "");
});

Deno.test("a Hono app hands one route to a pool", async () => {
  await using pool = workers(app("hono.ts"));
  await using server = site([], new Hono().get("/who", (c) => pool.handle(c.req.raw)));
  assertEquals((await (await server.fetch("/who")).json()).inWorker, true);
});

Deno.test("a limiter that is built inside a Worker warns once, unless it has a store", async () => {
  using outside = capture("warn");
  await import("./apps/limited.ts");
  assertEquals(outside.lines, []);
  const warningsOf = async (name: string) => {
    const warnings: string[] = [];
    await using pool = workers(app(name), {
      isolation: "fresh",
      logger: { ...logger, warn: (text) => warnings.push(text) },
    });
    // The limit is 1, and each Worker counts by itself.
    for (let i = 0; i < 2; i++) assertEquals(await statusOf(pool.handle(get())), 200);
    return warnings.map((text) => /^(\w+)\(\) was built inside a Worker/.exec(text)?.[1]);
  };
  assertEquals(await warningsOf("limited.ts"), ["rateLimit", "concurrencyLimit"]);
  assertEquals(await warningsOf("limited.ts?store"), ["concurrencyLimit"]);
});

Deno.test("a timeout on the listener answers for a Worker that is blocked", async () => {
  const topic = crypto.randomUUID();
  const [channel, news] = [new BroadcastChannel(topic), mailbox<string>()];
  using _ = { [Symbol.dispose]: () => channel.close() };
  channel.onmessage = ({ data }) => news.put(data);
  using timers = heldTimers(54_321);
  await using server = await served(
    [timeout(54_321)],
    workers(app("tells.ts"), { config: { topic } }),
  );
  const late = statusOf(server.fetch("/block"));
  assertEquals(await news.take(), "waiting");
  timers.fire();
  assertEquals([await late, await news.take()], [504, "aborted"]);
});
