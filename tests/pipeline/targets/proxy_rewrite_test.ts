import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import * as lib from "../../../mod.ts";
import { Agent, BalancedPool, pipeline, Pool, proxy, router, serve } from "../../../mod.ts";
import { connect } from "../../server/harness.ts";
import { get, ok, raw, site } from "../util.ts";
import { allOr } from "../../support/matrix.ts";

const LOCAL = { hostname: "127.0.0.1", port: 0 };

/** An upstream that answers with its request line's target, as bytes. */
function targetEcho() {
  const listener = Deno.listen(LOCAL);
  const done = (async () => {
    for await (using conn of listener) {
      const head = Buffer.alloc(65_536);
      await conn.read(head);
      const target = head.toString("latin1").split(" ")[1];
      const answer = `HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: ${target.length}`;
      await conn.write(Buffer.from(`${answer}\r\n\r\n${target}`, "latin1"));
    }
  })();
  const url = `http://127.0.0.1:${listener.addr.port}`;
  return { url, [Symbol.asyncDispose]: () => (listener.close(), done) };
}

const TARGETS = [
  "/a?filter=name%20eq%20'Ann'",
  "/a?",
  "/a?b={c}|^`[]%zz%2f+",
  "/{a}/b|c^/'d'/%2f%7e;e=f",
  "//a//",
];

for (const adapter of allOr(["deno", "node"], ["deno"])) {
  Deno.test(`${adapter}: the target's bytes reach the upstream as they came`, async () => {
    await using upstream = targetEcho();
    const layers = pipeline().use(lib.trustProxies(["127.0.0.1"], { publicUrl: true }))
      .use(lib.requestId()).use(lib.timeout(60_000)).use(lib.retry());
    const routes = router()
      .mount("/pool", layers, proxy(layers.to(new Pool(upstream.url))))
      .mount("/agent", proxy(new Agent(), { origin: upstream.url }))
      .mount("/balanced", proxy(new BalancedPool([upstream.url])));
    await using server = await serve(routes, { ...LOCAL, adapter });
    for (const mount of ["/pool", "/agent", "/balanced"]) {
      for (const target of TARGETS) {
        using client = await connect({ server });
        const fields = "Host: a\r\nX-Forwarded-Proto: https\r\nConnection: close";
        await client.send(`GET ${mount}${target} HTTP/1.1\r\n${fields}\r\n\r\n`);
        assertEquals((await client.read()).split("\r\n\r\n")[1], target, mount);
      }
    }
  });

  Deno.test(`${adapter}: a GET with a body is refused, and not sent on without it`, async () => {
    let calls = 0;
    await using upstream = site([], () => new Response(String(++calls)));
    await using server = await serve(proxy(new Pool(upstream.url)), { ...LOCAL, adapter });
    const cases = {
      'Content-Length: 10\r\n\r\n{"size":1}': /^HTTP\/1.1 400[^]*GET with a body/,
      "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n": /^HTTP\/1.1 400/,
      "Content-Length: 0\r\n\r\n": /^HTTP\/1.1 200/,
    };
    for (const [rest, wanted] of Object.entries(cases)) {
      using client = await connect({ server });
      await client.send(`GET /_search HTTP/1.1\r\nHost: a\r\nConnection: close\r\n${rest}`);
      assertMatch(await client.read(wanted), wanted);
    }
    assertEquals(calls, 1);
  });
}

Deno.test("a prefix goes in front of the path, and no path climbs out of it", async () => {
  await using upstream = targetEcho();
  await using gateway = site([], proxy(new Pool(upstream.url), { prefix: "/v2/" }));
  const cases = { "/": "/v2/", "/a?b": "/v2/a?b", "/../a": "/v2/a", "/%2E%2e/a": "/v2/a" };
  for (const [path, wanted] of Object.entries(cases)) {
    assertEquals((await raw(gateway.port, `GET ${path}`)).split("\r\n\r\n")[1], wanted);
  }
});

/** `/shop` on shop.example.com stands for `/v2` on an upstream that sends the field it is told. */
function mapped(options) {
  const upstream = site([], ({ headers }) => {
    const value = headers.get("x-value").replace("UPSTREAM", upstream.url);
    return new Response(null, { status: 302, headers: [[headers.get("x-name"), value]] });
  });
  const target = proxy(new BalancedPool([upstream.url]), { prefix: "/v2", ...options });
  const routes = router().mount("/shop", target);
  return {
    url: upstream.url,
    async rewrite(name: string, value: string) {
      const headers = { "x-name": name, "x-value": value };
      const request = new Request("https://shop.example.com/shop/cart", { headers });
      const response = await routes.handle(request);
      await response.body?.cancel();
      return response.headers.get(name);
    },
    [Symbol.asyncDispose]: () => routes.close().then(upstream[Symbol.asyncDispose]),
  };
}

Deno.test("a Location that leads to the upstream is made to lead here", async () => {
  await using gateway = mapped({ rewriteLocation: true });
  const cases = {
    "UPSTREAM/v2/login?next=%2F#a": "/shop/login?next=%2F#a",
    "UPSTREAM/v2": "/shop",
    "/v2/": "/shop/",
    "https://shop.example.com/v2/a": "https://shop.example.com/shop/a",
    "UPSTREAM/v20": "/v20",
    "UPSTREAM//other.example/": "/.//other.example/",
    "login": "login",
    "?page=2": "?page=2",
    "https://other.example/v2/a": "https://other.example/v2/a",
    "myapp://v2/a": "myapp://v2/a",
  };
  for (const [location, wanted] of Object.entries(cases)) {
    assertEquals(await gateway.rewrite("location", location), wanted, location);
  }
  assertEquals(await gateway.rewrite("content-location", "UPSTREAM/v2/a"), "/shop/a");
});

Deno.test("a cookie's Domain and Path are fitted to the public address", async () => {
  await using gateway = mapped({ rewriteCookies: true });
  const cases = {
    "a=1; Path=/v2/cart; Domain=app.internal; HttpOnly": "a=1; Path=/shop/cart; HttpOnly",
    "a=path=/v2; path=/; Priority=High": "a=path=/v2; Path=/shop; Priority=High",
    "a=1; Domain=.example.com": "a=1; Domain=.example.com",
    "a=1; Domain=ample.com; Path=/v20": "a=1; Path=/v20",
    "__Host-a=1; Path=/; Secure": "__Host-a=1; Path=/; Secure",
  };
  for (const [cookie, wanted] of Object.entries(cases)) {
    assertEquals(await gateway.rewrite("set-cookie", cookie), wanted);
  }
  await using fixed = mapped({ rewriteCookies: { domain: "example.com", path: "/" } });
  assertEquals(
    await fixed.rewrite("set-cookie", "a=1; Domain=app.internal; Path=/v2"),
    "a=1; Domain=example.com; Path=/",
  );
});

Deno.test("without those options nothing is rewritten", async () => {
  await using gateway = mapped({});
  assertEquals(await gateway.rewrite("location", "UPSTREAM/v2/a"), `${gateway.url}/v2/a`);
  assertEquals(await gateway.rewrite("set-cookie", "a=1; Path=/v2"), "a=1; Path=/v2");
});

Deno.test("a bad mapping is refused when the proxy is built", () => {
  const bad = [
    ...["v2", "/a b", "/a?b", "/a/../b", "//a", 2].map((prefix) => ({ prefix })),
    { rewriteLocation: "yes" },
    { rewriteCookies: "example.com" },
    { rewriteCookies: { domain: "a; Secure" } },
    { rewriteCookies: { path: "shop" } },
    { rewriteCookies: { sameSite: "lax" } },
  ];
  for (const options of bad) assertThrows(() => proxy(ok, options), TypeError, "option");
});

Deno.test("behind a trusted proxy the URL is the public one, and the upstream is told", async () => {
  await using upstream = site([], ({ headers }) => new Response(headers.get("forwarded")));
  const trust = lib.trustProxies(["127.0.0.1"], { publicUrl: true });
  await using gateway = site([trust], proxy(new Pool(upstream.url)));
  const headers = {
    "x-forwarded-for": "203.0.113.9",
    "x-forwarded-proto": "https",
    "x-forwarded-host": "shop.example.com",
  };
  assertEquals(
    await (await gateway.fetch("/", { headers })).text(),
    'for=203.0.113.9;host="shop.example.com";proto=https',
  );
});

Deno.test("the public URL is taken only from a trusted proxy, and only if well formed", async () => {
  async function urlOf(options, headers, hostname = "10.0.0.1") {
    const pipe = pipeline().use(lib.trustProxies(["10.0.0.0/8"], options))
      .to((request) => new Response(request.url));
    const remoteAddr = { transport: "tcp", hostname, port: 1 };
    return await (await pipe.handle(get("/p?q", { headers }), { remoteAddr })).text();
  }
  const on = { publicUrl: true };
  const x = (proto, host) => ({ "x-forwarded-proto": proto, "x-forwarded-host": host });
  assertEquals(await urlOf(on, x("https", "b:443")), "https://b/p?q");
  assertEquals(await urlOf(on, x("http, wss", "forged, [::1]:8")), "https://[::1]:8/p?q");
  assertEquals(await urlOf({ publicUrl: "scheme" }, x("https", "b")), "https://a/p?q");
  assertEquals(await urlOf({}, x("https", "b")), "http://a/p?q");
  assertEquals(await urlOf(on, x("https", "b"), "203.0.113.9"), "http://a/p?q");
  for (const host of ["b/admin?", "u@b", "b:99999", "b c", ""]) {
    assertEquals(await urlOf(on, x("file", host)), "http://a/p?q", host);
  }
  const forwarded = 'for=1.1.1.1;host=forged, for=203.0.113.9;proto=https;host="b:8443", ' +
    "for=10.0.0.2;proto=http;host=inner";
  assertEquals(await urlOf({ ...on, header: "forwarded" }, { forwarded }), "https://b:8443/p?q");
  assertEquals(await urlOf(on, { forwarded }), "http://a/p?q");
});
