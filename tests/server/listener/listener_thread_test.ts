// Apps that run on the listener's own thread, alone or in front of pools.
import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { clientGone, HttpError, pipeline, router, serve, timeout, workers } from "../../../mod.ts";
import { useInternals } from "../../../pipeline/deno/layout.ts";
import { APP, bytes, connect, next, recorder, until } from "../harness.ts";

const LOCAL = { hostname: "127.0.0.1", port: 0 };

Deno.test("a handler's faults are a 500, or its status, and are logged as one entry of text", async () => {
  const { logger, lines } = recorder();
  const app = router()
    .get("/throws/*", () => Promise.reject(new Error("a\nGET /forged failed: \x1b[2J")))
    .get("/returns", () => 42)
    .get("/spent", async () => {
      const response = new Response("a");
      await response.text();
      return response;
    })
    .get("/switches", () => new Response(null, { status: 101 }))
    .get("/missing", () => Promise.reject(new HttpError(404)));
  await using server = await serve(app, { ...LOCAL, logger });
  const statuses = [];
  for (const path of ["/throws/x?token=1", "/returns", "/spent", "/switches", "/missing"]) {
    const response = await fetch(server.url + path);
    statuses.push((await response.json()).status);
  }
  assertEquals([statuses, lines.length, server.inFlight], [[500, 500, 500, 500, 404], 4, 0]);
  assert(lines[0].startsWith("GET /throws/x failed: Error: a\n  GET /forged failed: \\x1b[2J"));
  assertMatch(lines[1], /got 42, wanted a Response/);
});

Deno.test("a handler has a signal, config and WebSockets without a Worker", async () => {
  const aborted = Promise.withResolvers();
  await using server = await serve((request, context) => {
    if (request.headers.has("upgrade")) {
      const { socket, response } = Deno.upgradeWebSocket(request);
      socket.onopen = () => socket.send(context.config.greeting);
      response.headers.set("set-cookie", "a=1");
      return response;
    }
    assertThrows(() => clientGone(context, 1), TypeError, "outside a Worker");
    request.signal.onabort = () => aborted.resolve(clientGone(context));
    return new Response(new ReadableStream({ start: (out) => out.enqueue(bytes("a")) }));
  }, { ...LOCAL, config: { greeting: "hello" } });
  await (await fetch(server.url)).body.cancel();
  assertEquals(await aborted.promise, true);
  const socket = new WebSocket(server.url);
  assertEquals((await next(socket, "message")).data, "hello");
  socket.close();
  await next(socket, "close");
  using raw = await connect({ server });
  await raw.send(
    "GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
      "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
  );
  assertMatch(await raw.read(/\r\n\r\n/), /^HTTP\/1.1 101[^]*set-cookie: a=1/);
});

Deno.test("each pool is a bulkhead, and a layer above can abort its work", async () => {
  const notes = new Map();
  const bindings = { note: ([name, value]) => void notes.set(name, value) };
  const slow = workers(APP, { max: 1, bindings });
  const fast = workers(APP, { max: 1, bindings });
  const app = router().get("/hang", pipeline().use(timeout(1000)).to(slow)).all("/*", fast);
  await using server = await serve(app, LOCAL);
  assert(server.isReady);
  const hung = fetch(`${server.url}/hang`);
  await until(() => notes.has("running"));
  assertEquals(await (await fetch(`${server.url}/hello`)).text(), "hello");
  const socket = new WebSocket(`${server.url}/socket`);
  await next(socket, "open");
  socket.close();
  await next(socket, "close");
  assertEquals((await (await hung).json()).status, 504);
  await until(() => notes.has("aborted"));
  await server.shutdown();
  assertEquals([slow.stats.idle, fast.stats.idle], [0, 0]);
  await assertRejects(() => server.shutdown({ timeout: -1 }), TypeError, "Invalid option timeout");
});

Deno.test("a request is the same with and without the fast paths into Deno's layout", async () => {
  async function describe(request) {
    const copy = new Request(request.clone(), { headers: { b: "2" } });
    return Response.json([
      [request instanceof Request, request.method, new URL(request.url).pathname, request.redirect],
      [request.headers.get("a"), request.signal.aborted, request.bodyUsed],
      [
        await request.text(),
        request.bodyUsed,
        await copy.text(),
        copy.method,
        copy.headers.get("b"),
      ],
    ]);
  }
  const seen = [];
  for (const fast of [true, false]) {
    useInternals(fast);
    try {
      await using server = await serve(describe, LOCAL);
      const bodies = [undefined, "small", "large".repeat(50_000)];
      seen.push(
        await Promise.all(bodies.map(async (body) => {
          const init = { method: body ? "PUT" : "GET", body, headers: { a: "1" } };
          return await (await fetch(`${server.url}/a`, init)).json();
        })),
      );
    } finally {
      useInternals(true);
    }
  }
  assertEquals(seen[0], seen[1]);
  assertEquals(seen[0][1], [[true, "PUT", "/a", "follow"], ["1", false, false], [
    "small",
    true,
    "small",
    "PUT",
    "2",
  ]]);
});
