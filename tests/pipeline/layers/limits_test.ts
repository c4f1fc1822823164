import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import {
  bodyLimit,
  BodyLimitError,
  concurrencyLimit,
  ConcurrencyLimitError,
  type Handler,
  rateLimit,
  RateLimitError,
  trustProxies,
} from "../../../pipeline/mod.ts";
import { feed, get, ok, readText, rest, site, statusOf, streamOf, through, turn } from "../util.ts";

const from = (hostname: string) => ({
  remoteAddr: { transport: "tcp", hostname, port: 1 } as const,
});

Deno.test("concurrencyLimit holds a place until the body has ended", async () => {
  const body = feed();
  body.send("a");
  let calls = 0;
  await using server = site(
    [concurrencyLimit({ limit: 1 })],
    () => new Response(calls++ ? "ok" : body.stream),
  );
  const first = await server.fetch();
  await readText(first.body, "a");
  assertEquals(await statusOf(server.fetch()), 503);
  body.end();
  await rest(first);
  assertEquals(await statusOf(server.fetch()), 200);
});

Deno.test("concurrencyLimit frees the place however a flow ends", async () => {
  const limit = concurrencyLimit({ limit: 1 });
  const broken = feed();
  await assertRejects(
    () => through([limit], () => Promise.reject(new Error("no"))).handle(get()),
    Error,
    "no",
  );
  await (await through([limit], () => new Response(feed().stream)).handle(get())).body!.cancel();
  await through([limit], () => new Response(broken.stream)).handle(get());
  broken.fail(new Error("unread and broken"));
  await turn();
  const used = new Response("x");
  await used.text();
  await assertRejects(() => through([limit], () => used).handle(get()), TypeError);
  assertEquals(await statusOf(through([limit], ok).handle(get())), 200);
});

Deno.test("concurrencyLimit's queue is in order and bounded, and an abort leaves it", async () => {
  const order: string[] = [];
  const gate = Promise.withResolvers<void>();
  const pipe = through([concurrencyLimit({ limit: 1, maxQueue: 2 })], async (request) => {
    order.push(request.url.at(-1)!);
    await gate.promise;
    return new Response("ok");
  });
  const leave = new AbortController();
  const [a, b, c] = [
    pipe.handle(get("/a")),
    pipe.handle(get("/b", { signal: leave.signal })),
    pipe.handle(get("/c")),
  ];
  for (let i = 0; i < 1000; i++) {
    await assertRejects(() => pipe.handle(get("/x")), ConcurrencyLimitError);
  }
  leave.abort();
  await assertRejects(() => b, DOMException);
  const d = pipe.handle(get("/d"));
  gate.resolve();
  await Promise.all([a, c, d]);
  assertEquals(order, ["a", "c", "d"]);
});

Deno.test("rateLimit admits exactly the limit in each window", async () => {
  let time = 0;
  await using server = site(
    [rateLimit({ limit: 3, window: 2500, now: () => time })],
    () => new Response(streamOf("a")),
  );
  const statuses = await Promise.all(Array.from({ length: 30 }, () => statusOf(server.fetch())));
  assertEquals(statuses.filter((status) => status === 200).length, 3);
  const refused = await server.fetch();
  assertEquals([(await refused.json()).status, refused.headers.get("retry-after")], [429, "3"]);
  time = 2499;
  assertEquals(await statusOf(server.fetch()), 429);
  time = 2500;
  assertEquals(await statusOf(server.fetch()), 200);
});

Deno.test("rateLimit counts by IPv4 address and by IPv6 /64", async () => {
  const pipe = through([rateLimit({ limit: 1, window: 1e6 })], ok);
  for (const host of ["10.0.0.1", "::ffff:10.0.0.2", "2001:db8::1", "2001:db8:0:1::1"]) {
    await pipe.handle(get(), from(host));
  }
  for (const host of ["::ffff:10.0.0.1", "10.0.0.2", "2001:DB8::ffff:2"]) {
    await assertRejects(() => pipe.handle(get(), from(host)), RateLimitError);
  }
});

Deno.test("rateLimit waits for a key that is looked up", async () => {
  const pipe = through(
    [rateLimit({ limit: 1, window: 1e6, key: (r) => Promise.resolve(r.url) })],
    ok,
  );
  for (const path of ["/a", "/b"]) await pipe.handle(get(path));
  await assertRejects(() => pipe.handle(get("/a")), RateLimitError);
});

Deno.test("rateLimit's keys are bounded in number and in size", async () => {
  const key = (request: Request) => request.url;
  const pipe = through([rateLimit({ limit: 1, window: 1e6, key, maxKeys: 100 })], ok);
  for (let i = 0; i < 100; i++) await pipe.handle(get(`/${i}`));
  await assertRejects(() => pipe.handle(get("/0")), RateLimitError);
  for (let i = 100; i < 5000; i++) await pipe.handle(get(`/${i}`));
  await assertRejects(() => pipe.handle(get("/4900")), RateLimitError);
  await pipe.handle(get("/4899"));

  const keys = new Set<string>();
  const stored = through([
    rateLimit({ limit: 1, window: 1, key, store: { take: (k) => (keys.add(k), 0) } }),
  ], ok);
  for (const last of "aba") await stored.handle(get(`/${"x".repeat(60_000)}${last}`));
  assertEquals([...keys].map((k) => k.length), [44, 44]);
});

const size: Handler = async (request) => new Response(String((await request.bytes()).length));

Deno.test("bodyLimit takes the limit and refuses one byte more, declared or streamed", async () => {
  await using server = site([bodyLimit(4)], size);
  const post = (body: BodyInit) => server.fetch("/", { method: "POST", body });
  for (const body of ["éé", streamOf("ab", "cd")]) {
    assertEquals(await (await post(body)).text(), "4");
  }
  for (const body of ["ééa", streamOf("ab", "cd", "e")]) {
    const response = await post(body);
    assertEquals(response.status, 413);
    assertStringIncludes((await response.json()).detail, "exceeds 4 bytes (bodyLimit)");
  }
});

Deno.test("bodyLimit stops an endless body, even if it lies or the handler hides the error", async () => {
  let pulled = 0;
  const body = new ReadableStream({ pull: (c) => (pulled++, c.enqueue(new Uint8Array(1000))) }, {
    highWaterMark: 0,
  });
  const hides: Handler = (request) =>
    request.bytes().then(() => new Response(), () => new Response("oops", { status: 500 }));
  const request = get("/", { method: "POST", body, headers: { "content-length": "1" } });
  await assertRejects(() => through([bodyLimit(10_000)], hides).handle(request), BodyLimitError);
  assertEquals(pulled, 11);
});

Deno.test("bodyLimit caps a response for a caller", async () => {
  const endless = feed();
  endless.send("abcde");
  await using server = site(
    [],
    (request) =>
      new Response(
        request.url.endsWith("/stream") ? endless.stream : request.url.split("/").at(-1),
      ),
  );
  const pipe = through([bodyLimit(4, { of: "response" })], (request) => fetch(request));
  const call = async (path: string) => (await pipe.handle(new Request(server.url + path))).text();
  assertEquals(await call("/abcd"), "abcd");
  assertEquals((await assertRejects(() => call("/abcde"), BodyLimitError)).status, 502);
  await assertRejects(() => call("/stream"), BodyLimitError);
  await endless.cancelled;
});

const who: Handler = (_, { remoteAddr }) => new Response((remoteAddr as Deno.NetAddr).hostname);

Deno.test("a forwarded address counts only from a trusted proxy", async () => {
  const headers = { "x-forwarded-for": "203.0.113.9", forwarded: "for=203.0.113.7" };
  for (const [trusted, wanted] of [["127.0.0.0/8", "203.0.113.9"], ["10.0.0.0/8", "127.0.0.1"]]) {
    await using server = site([trustProxies([trusted!])], who);
    assertEquals(await (await server.fetch("/", { headers })).text(), wanted);
  }
});

Deno.test("trustProxies reads from the right, and stops at what it cannot vouch for", async () => {
  const cases = {
    "x-forwarded-for": {
      "6.6.6.6, 1.2.3.4, 10.255.255.255": "1.2.3.4",
      "6.6.6.6, 11.0.0.0": "11.0.0.0",
      "1.2.3.4:80, fd00::9": "1.2.3.4",
      "[2001:db8::1]:80": "2001:db8::1",
      "2001:db8::1": "2001:db8::1",
      "6.6.6.6, <script>, 10.0.0.2": "10.0.0.2",
      "1.2.3.256": "::ffff:10.0.0.1",
      "": "::ffff:10.0.0.1",
      [`6.6.6.6${",10.0.0.3".repeat(31)}`]: "6.6.6.6",
      [`6.6.6.6${",10.0.0.3".repeat(6000)}`]: "10.0.0.3",
    },
    forwarded: {
      'for=6.6.6.6, For="[2001:db8::1]:4711";proto=https, for=10.0.0.2;by=_a': "2001:db8::1",
      'for="6.6.6.6, for=1.2.3.4': "1.2.3.4",
      'for=1.2.3.4;host="a,for=6.6.6.6;b="': "::ffff:10.0.0.1",
      "for=6.6.6.6, for=unknown": "::ffff:10.0.0.1",
      "for=6.6.6.6;for=1.2.3.4": "::ffff:10.0.0.1",
    },
  };
  for (const header of ["x-forwarded-for", "forwarded"] as const) {
    const pipe = through([trustProxies(["10.0.0.0/8", "fd00::/8"], { header })], who);
    for (const [value, wanted] of Object.entries(cases[header])) {
      const response = await pipe.handle(
        get("/", { headers: { [header]: value } }),
        from("::ffff:10.0.0.1"),
      );
      assertEquals(await response.text(), wanted, value.slice(0, 80));
    }
  }
  const local = through([trustProxies(["unix"])], who).handle(
    get("/", { headers: { "x-forwarded-for": "1.2.3.4" } }),
    { remoteAddr: { transport: "unix", path: "" } },
  );
  assertEquals(await (await local).text(), "1.2.3.4");
  for (const bad of ["localhost", "10.0.0.0/33", "::/129", "10.0.0", "010.0.0.1"]) {
    assertThrows(() => trustProxies([bad]), TypeError, bad);
  }
});
