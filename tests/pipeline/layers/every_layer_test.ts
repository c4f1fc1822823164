/** What must hold for every layer, with Deno's internals in use and without. */
import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { useInternals } from "../../../pipeline/deno/layout.ts";
import * as lib from "../../../pipeline/mod.ts";
import { everyLayer } from "./every_layer.ts";
import { echo, feed, get, raw, readText, rest, site, streamOf, through } from "../util.ts";

for (const internals of [true, false]) {
  const test = (name: string, body: () => Promise<void>) =>
    Deno.test(`${name} (internals ${internals ? "on" : "off"})`, async () => {
      useInternals(internals);
      await body().finally(() => useInternals(true));
    });

  test("a stream passes all layers both ways at once", async () => {
    const upload = feed();
    await using server = site(everyLayer(), echo);
    upload.send("a");
    const response = await server.fetch("/", { method: "PUT", body: upload.stream });
    await readText(response.body, "a");
    upload.send("b");
    upload.end();
    assertEquals(await rest(response), "b");
  });

  test("trailers, repeated cookies and the status text pass each layer", async () => {
    for (const layer of everyLayer()) {
      const pipe = through([layer], async (request) => {
        await request.text();
        const sum = (await lib.getTrailers(request)).get("sum")!;
        const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2"], [
          "content-type",
          "text/plain",
        ]];
        return lib.setTrailers(
          new Response(streamOf("b"), { headers, statusText: "Fine" }),
          () => ({ sum }),
        );
      });
      const request = get("/", {
        method: "PUT",
        body: streamOf("a"),
        headers: { "accept-encoding": "gzip" },
      });
      const response = await pipe.handle(lib.setTrailers(request, () => ({ sum: "1" })));
      await response.bytes();
      assertEquals(
        [
          (await lib.getTrailers(response)).get("sum"),
          response.headers.getSetCookie(),
          response.statusText,
        ],
        ["1", ["a=1", "b=2"], "Fine"],
        layer.name,
      );
    }
  });

  test("a fetched response keeps its URL and content through each layer", async () => {
    await using server = site([lib.compress({ threshold: 0 })], () => new Response("decoded once"));
    for (const layer of everyLayer()) {
      const response = await through([layer], (request) => fetch(request)).handle(
        new Request(`${server.url}/x`),
      );
      assertEquals(
        [response.url, await response.text()],
        [`${server.url}/x`, "decoded once"],
        layer.name,
      );
    }
  });

  test("a WebSocket upgrade passes all layers and a mount, as the same response", async () => {
    let upgraded: Response | undefined;
    const same: lib.Layer = async (_, next) => {
      assertStrictEquals(await next(), upgraded);
      return upgraded!;
    };
    const closed = Promise.withResolvers();
    await using server = site(
      [same, ...everyLayer()],
      lib.router().mount(
        "/ws",
        lib.router().get("/chat", (request) => {
          const { socket, response } = Deno.upgradeWebSocket(request);
          socket.onopen = () => socket.close(4000);
          socket.onclose = closed.resolve;
          return upgraded = response;
        }),
      ),
    );
    const socket = new WebSocket(`${server.url}/ws/chat`);
    assertEquals((await new Promise<CloseEvent>((resolve) => socket.onclose = resolve)).code, 4000);
    await closed.promise;
  });
}

Deno.test("a body in memory keeps its Content-Length through all layers", async () => {
  await using server = site(everyLayer(), () => new Response("héllo"));
  assertEquals(/content-length: (\d+)/.exec(await raw(server.port, "GET /"))?.[1], "6");
});

Deno.test("a misspelt or unusable option is refused when a layer is built", () => {
  const typo = { limt: 1 } as never;
  const redis = { sendCommand() {}, duplicate() {}, destroy() {} } as never;
  const misspelt = [
    ...[
      lib.accessLog,
      lib.metrics,
      lib.requestId,
      lib.cors,
      lib.compress,
      lib.rateLimit,
      lib.concurrencyLimit,
      lib.retry,
      lib.circuitBreaker,
      lib.cache,
      lib.basicAuth,
      lib.bearerAuth,
      lib.router,
    ].map((make) => () => make(typo)),
    () => lib.timeout(1, typo),
    () => lib.bodyLimit(1, typo),
    () => lib.staticFiles(".", typo),
    () => lib.proxy(echo, typo),
    () => lib.trustProxies([], typo),
    () => lib.redisStore(redis, typo),
    () => lib.sqliteCacheStore("a.db", typo),
    () => lib.redisCacheStore(redis, typo),
    () => lib.redisChannel(redis, "a", typo),
    () => lib.eventStream([], typo),
  ];
  for (const build of misspelt) assertThrows(build, TypeError, 'option "limt"');
  const unusable: Record<string, () => unknown> = {
    ms: () => lib.timeout(2 ** 31),
    attempts: () => lib.retry({ attempts: 0 }),
    budget: () => lib.retry({ budget: NaN }),
    failures: () => lib.circuitBreaker({ failures: 1.5 }),
    concurrencyLimit: () => lib.concurrencyLimit(5 as never),
    window: () => lib.rateLimit({ limit: 1 } as never),
    store: () => lib.rateLimit({ limit: 1, window: 1, store: {} as never }),
    limit: () => lib.bodyLimit("1mb" as never),
    format: () => lib.accessLog({ format: "xml" as never }),
    buckets: () => lib.metrics({ buckets: [2, 1] }),
    encodings: () => lib.compress({ encodings: ["zstd" as never] }),
    methods: () => lib.cors({ methods: "GET" as never }),
    origin: () => lib.proxy(echo, { origin: "http://a/path" }),
    schema: () => lib.validate("json", {} as never),
    tracer: () => lib.tracing(undefined as never),
    jar: () => lib.cookies(new Map() as never),
  };
  for (const [name, build] of Object.entries(unusable)) {
    assertThrows(build, TypeError, `Invalid option ${name}:`);
  }
});
