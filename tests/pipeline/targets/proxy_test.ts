import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { Agent, BalancedPool, Pool } from "../../../client/mod.ts";
import {
  bodyLimit,
  compress,
  fallback,
  type Handler,
  type Layer,
  pipeline,
  proxy,
  type ProxyOptions,
  router,
  trustProxies,
} from "../../../pipeline/mod.ts";
import {
  aborted,
  deadOrigin,
  echo,
  encode,
  feed,
  get,
  mailbox,
  ok,
  raw,
  readText,
  rest,
  site,
  statusOf,
  streamOf,
} from "../util.ts";

const show: Handler = ({ method, url, headers }) =>
  Response.json({ method, url, headers: Object.fromEntries(headers) });
const bodyOf = (answer: string) => JSON.parse(/\{.*\}/.exec(answer)![0]);

/** A gateway with a Pool, in front of an upstream of its own. */
function pair(handler: Handler, options?: ProxyOptions, layers: Layer[] = []) {
  const upstream = site([], handler);
  const gateway = site(layers, proxy(new Pool(upstream.url), options));
  return {
    ...gateway,
    upstream,
    async [Symbol.asyncDispose]() {
      await gateway[Symbol.asyncDispose]();
      await upstream[Symbol.asyncDispose]();
    },
  };
}

/** An upstream that sends the same bytes for each request, and closes. */
function canned(answer: string) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const done = (async () => {
    for await (using conn of listener) {
      await conn.read(new Uint8Array(65_536));
      await conn.write(encode(answer));
    }
  })();
  const url = `http://127.0.0.1:${listener.addr.port}`;
  return { url, [Symbol.asyncDispose]: () => (listener.close(), done) };
}

Deno.test("a request loses its hop-by-hop fields and its claims, and gains Forwarded", async () => {
  await using gateway = pair(show);
  const answer = await raw(
    gateway.port,
    "GET //a/b%2Fc?d=%20&e",
    "Connection: X-Private, Forwarded",
    "X-Private: 1",
    "Keep-Alive: timeout=5",
    "TE: trailers",
    "Upgrade: h2c",
    "Proxy-Authorization: Basic eA==",
    "Forwarded: for=6.6.6.6",
    "X-Forwarded-For: 6.6.6.6",
    "X_Forwarded_For: 6.6.6.6",
    "X-Forwarded-Port: 1",
    "X-Real-IP: 6.6.6.6",
    "Via: 1.1 first",
    "Authorization: Bearer x",
    "X-Request-Id: r1",
    "Traceparent: junk",
  );
  assertEquals(bodyOf(answer), {
    method: "GET",
    url: `${gateway.upstream.url}//a/b%2Fc?d=%20&e`,
    headers: {
      authorization: "Bearer x",
      forwarded: 'for=127.0.0.1;host="site.test";proto=http',
      host: new URL(gateway.upstream.url).host,
      via: "1.1 first, 1.1 bulkhead",
      "x-forwarded-for": "127.0.0.1",
      "x-forwarded-host": "site.test",
      "x-forwarded-proto": "http",
      "x-request-id": "r1",
    },
  });
});

Deno.test("the client that a trusted proxy reports is passed on, and Host if asked", async () => {
  await using gateway = pair(show, { preserveHost: true }, [trustProxies(["127.0.0.1"])]);
  const { headers } = bodyOf(await raw(gateway.port, "GET /", "X-Forwarded-For: 2001:db8::1"));
  assertEquals(headers.forwarded, 'for="[2001:db8::1]";host="site.test";proto=http');
  assertEquals(headers.host, "site.test");
});

Deno.test("a response keeps its status, cookies and Location, less its hop-by-hop fields", async () => {
  await using upstream = canned(
    "HTTP/1.1 302 Found\r\nConnection: close, X-Private\r\nX-Private: 1\r\nKeep-Alive: timeout=5\r\n" +
      "Set-Cookie: a=1\r\nSet-Cookie: b=2\r\nLocation: /next\r\nTransfer-Encoding: chunked\r\n\r\n" +
      "2\r\nhi\r\n0\r\n\r\n",
  );
  await using gateway = site([], proxy(new Pool(upstream.url)));
  const response = await gateway.fetch("/", { redirect: "manual" });
  const { status, headers } = response;
  assertEquals([status, headers.get("location"), await response.text()], [302, "/next", "hi"]);
  assertEquals(headers.getSetCookie(), ["a=1", "b=2"]);
  assert(!headers.has("x-private") && !headers.has("keep-alive") && !headers.has("connection"));
});

Deno.test("an encoded body passes as it is, and HEAD keeps its length", async () => {
  const text = "hello ".repeat(500);
  await using gateway = pair(pipeline().use(compress()).to(() => new Response(text)).handle);
  const packed = await raw(gateway.port, "GET /", "Accept-Encoding: gzip");
  assertMatch(packed, /content-encoding: gzip/);
  assertMatch(packed, /content-length: \d\d\r/);
  assertEquals(await (await gateway.fetch()).text(), text);
  assertMatch(await raw(gateway.port, "HEAD /"), /content-length: 3000\r/);
});

Deno.test("bodies stream both ways at once", async () => {
  await using gateway = pair(echo);
  const upload = feed();
  upload.send("a");
  const response = await gateway.fetch("/", { method: "POST", body: upload.stream });
  await readText(response.body, "a");
  upload.send("b");
  upload.end();
  assertEquals(await rest(response), "b");
});

Deno.test("a client that leaves cancels the upstream, before the head or after", async () => {
  const [body, signals] = [feed(), mailbox<AbortSignal>()];
  body.send("a");
  await using gateway = pair(async (request, { signal }) => {
    if (request.url.endsWith("/stream")) return new Response(body.stream);
    signals.put(signal);
    await aborted(signal);
    return new Response();
  });
  await (await gateway.fetch("/stream")).body!.cancel();
  await body.cancelled;

  const leave = new AbortController();
  const waiting = gateway.fetch("/", { signal: leave.signal });
  const signal = await signals.take();
  leave.abort();
  await assertRejects(() => waiting);
  await aborted(signal);
});

Deno.test("a body that is cut on one side is an error on the other, never a short one", async () => {
  await using upstream = canned("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n");
  await using cut = site([], proxy(new Pool(upstream.url)));
  await assertRejects(async () => (await cut.fetch()).text());

  const reads = mailbox<{ text: Promise<string> }>();
  await using gateway = pair(async (request) => {
    const text = request.text().catch(() => "failed");
    reads.put({ text });
    return new Response(await text);
  });
  const conn = await Deno.connect({ hostname: "127.0.0.1", port: gateway.port });
  await conn.write(
    encode("PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n"),
  );
  const { text } = await reads.take();
  conn.close();
  assertEquals(await text, "failed");
});

Deno.test("a dead or garbled upstream is a 502, a slow one a 504, and neither is named", async () => {
  await using garbled = canned("nonsense\r\n\r\n");
  await using odd = canned("HTTP/1.1 999 Odd\r\nConnection: close\r\nContent-Length: 0\r\n\r\n");
  await using slow = site([], async (_, { signal }) => (await aborted(signal), new Response()));
  const cases: [Pool, number][] = [
    [new Pool(deadOrigin()), 502],
    [new Pool(garbled.url), 502],
    [new Pool(odd.url), 502],
    [new Pool(slow.url, { headersTimeout: 20 }), 504],
  ];
  for (const [pool, status] of cases) {
    await using gateway = site([], proxy(pool));
    const response = await gateway.fetch();
    assertEquals([response.status, (await response.text()).includes("127.0.0.1")], [status, false]);
  }
});

Deno.test("an upload over its limit is a 413, not the upstream's fault", async () => {
  await using gateway = pair(async (r) => new Response(await r.text()), {}, [bodyLimit(2)]);
  assertEquals(
    await statusOf(gateway.fetch("/", { method: "PUT", body: streamOf("ab", "c") })),
    413,
  );
});

Deno.test("a POST that reached no upstream falls back with its stream", async () => {
  await using spare = site([], echo);
  await using gateway = site(
    [],
    fallback(proxy(new Pool(deadOrigin())), proxy(new BalancedPool([spare.url]))),
  );
  const response = await gateway.fetch("/", { method: "POST", body: streamOf("a", "b") });
  assertEquals(await response.text(), "ab");
});

Deno.test("TRACE is refused, and Max-Forwards counts down", async () => {
  await using gateway = pair(show);
  assertMatch(await raw(gateway.port, "TRACE /"), /^HTTP\/1.1 501/);
  assertMatch(await raw(gateway.port, "OPTIONS /", "Max-Forwards: 0"), /^HTTP\/1.1 204/);
  const { headers } = bodyOf(await raw(gateway.port, "OPTIONS /", "Max-Forwards: 2"));
  assertEquals(headers["max-forwards"], "1");
});

Deno.test("a client's Host never chooses the upstream", async () => {
  await using other = site([], () => new Response("other"));
  await using upstream = site([], ok);
  await using agent = new Agent();
  for (const target of [fetch, agent, pipeline().to(agent)]) {
    assertThrows(() => proxy(target), TypeError, "would choose the upstream");
    const gateway = proxy(target, { origin: upstream.url });
    assertEquals(await (await gateway.handle(new Request(other.url))).text(), "ok");
  }
  await using pooled = proxy(new Pool(upstream.url));
  assertEquals(await (await pooled.handle(new Request(other.url))).text(), "ok");
  // Nor does a redirect that an in-process caller follows.
  await using app = router().get("/go", () => Response.redirect(other.url)).get("/", pooled);
  assertEquals(await (await app.fetch("http://a/go")).text(), "ok");
});

Deno.test("under a mount the upstream sees the path without the prefix", async () => {
  await using upstream = site([], show);
  await using app = router().mount("/old", proxy(new Pool(upstream.url)));
  assertEquals((await (await app.handle(get("/old/a?b"))).json()).url, `${upstream.url}/a?b`);
});
