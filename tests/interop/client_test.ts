import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { Agent, Client, Pool } from "../../client/mod.ts";
import { bodyOf, deadOrigin, endless, fails, HOST, trickling } from "../client/util.ts";
import { microsocks, nginx, tinyproxy } from "./programs.ts";

const SITE = `
  gzip on; gzip_types *; gzip_proxied any;
  location = /hello { return 200 "$server_protocol $arg_n"; }
  location = /who { return 200 $ssl_client_s_dn; }
  location = /moved { return 302 /hello; }
  location = /last { keepalive_timeout 0; return 200 $arg_n; }
  location /files/ { dav_methods PUT; create_full_put_path on; client_max_body_size 8m; }
`;

const range = (count: number) => Array.from({ length: count }, (_, i) => String(i));

Deno.test("nginx", async (t) => {
  await using server = await nginx(SITE);
  const { ca, clientCert: cert, clientKey: key } = server.certs;
  const caCerts = [ca];
  const ways = [
    ["HTTP/1.1", server.plain, {}],
    ["HTTP/1.1", server.plain, { pipelining: 10 }],
    ["HTTP/1.1", server.tls, { caCerts }],
    ["HTTP/1.1", server.mutual, { caCerts, cert, key, protocol: "http/1.1" }],
    ["HTTP/2.0", server.h2c, { protocol: "h2" }],
    ["HTTP/2.0", server.h2, { caCerts }],
    ["HTTP/2.0", server.mutual, { caCerts, cert, key }],
  ];
  const text = range(600_000).join();
  for (const [version, origin, options] of ways) {
    await t.step(
      `${version} ${origin.split(":")[0]} ${Object.keys(options).join(" ")}`,
      async () => {
        await using pool = new Pool(origin, { connections: 4, ...options });
        const all = (path, ns, init?) =>
          Promise.all(ns.map((n) => bodyOf(pool.request(`${path}?n=${n}`, init))));
        assertEquals(await all("/hello", range(600)), range(600).map((n) => `${version} ${n}`));
        // Each of these ends its connection, with Connection: close or GOAWAY.
        assertEquals(await all("/last", range(12)), range(12));
        assertEquals(await all("/last", range(12), { method: "POST", body: "x" }), range(12));
        assert((await pool.fetch("/moved")).redirected);
        if (options.cert) assertEquals(await bodyOf(pool.request("/who")), "CN=client");

        for (
          const [body, headers] of [[text], [new Blob([text]).stream(), { expect: "100-continue" }]]
        ) {
          const path = `/files/${crypto.randomUUID()}`;
          assertEquals((await pool.request(path, { method: "PUT", body, headers })).status, 201);
          assert(await bodyOf(pool.request(path)) === text);
          const decoded = await pool.fetch(path);
          assert(decoded.headers.get("etag").startsWith("W/") && await decoded.text() === text);
        }
        const source = endless();
        const refused = await pool.request("/files/big", { method: "PUT", body: source.body });
        assertEquals(refused.status, 413);
        await Promise.all([refused.text(), source.cancelled]);
      },
    );
  }

  await t.step("its HTTP/2 can be read byte by byte", async () => {
    await using pool = new Pool(server.h2c, { protocol: "h2", connector: trickling });
    const bodies = range(20).map((n) => bodyOf(pool.request(`/hello?n=${n}`)));
    assertEquals(await Promise.all(bodies), range(20).map((n) => `HTTP/2.0 ${n}`));
  });

  await t.step("HTTP/2 is not assumed where ALPN does not offer it", async () => {
    await using client = new Client(server.tls, { caCerts, protocol: "h2" });
    await fails(client.request("/hello"), "TLS_FAILED");
  });
});

Deno.test("tinyproxy", async (t) => {
  await using server = await nginx(SITE);
  await using proxy = await tinyproxy("BasicAuth me secret");
  const { ca, clientCert: cert, clientKey: key } = server.certs;
  const options = { caCerts: [ca], proxy: proxy.origin.replace("//", "//me:secret@") };

  await t.step("http is forwarded, and https is tunnelled", async () => {
    await using agent = new Agent(options);
    for (const _ of [1, 2]) {
      const response = await agent.fetch(`${server.plain}/moved`);
      assert(response.headers.get("via").includes("tinyproxy"));
      await response.text();
      assertEquals(await bodyOf(agent.fetch(`${server.tls}/hello?n=1`)), "HTTP/1.1 1");
      assertEquals(await bodyOf(agent.fetch(`${server.h2}/hello?n=2`)), "HTTP/2.0 2");
    }
  });

  await t.step("a client certificate goes through the tunnel", async () => {
    await using pool = new Pool(server.mutual, { ...options, cert, key });
    assertEquals(await bodyOf(pool.request("/who")), "CN=client");
  });

  await t.step("connect gives a socket that another client can use", async () => {
    await using outer = new Client(proxy.origin);
    const headers = { "proxy-authorization": `Basic ${btoa("me:secret")}` };
    const connector = async ({ hostname, port }) =>
      (await outer.connect(`${hostname}:${port}`, { headers })).socket;
    await using inner = new Client(server.h2, { caCerts: [ca], connector });
    assertEquals(await bodyOf(inner.request("/hello?n=3")), "HTTP/2.0 3");
  });

  await t.step("without credentials it refuses", async () => {
    await using agent = new Agent({ proxy: proxy.origin });
    await fails(agent.request(server.tls), "PROXY_REFUSED", false);
    const response = await agent.request(server.plain);
    await response.body.cancel();
    assertEquals(response.status, 407);
  });
});

Deno.test("microsocks", async (t) => {
  await using server = await nginx(SITE);
  await using socks = await microsocks();
  const { ca, clientCert: cert, clientKey: key } = server.certs;
  const named = (origin: string) => origin.replace(HOST, "localhost");
  const ways = {
    // The first address refuses the proxy.
    socks5: () => ["127.0.0.2", HOST],
    socks5h: () => Promise.reject(new Error("The proxy should look it up")),
  };

  for (const [scheme, lookup] of Object.entries(ways)) {
    await t.step(`${scheme} carries both protocols, with and without TLS`, async () => {
      const options = { caCerts: [ca], proxy: `${scheme}://me:secret@${socks.host}`, lookup };
      await using agent = new Agent({ ...options, cert, key });
      assertEquals(await bodyOf(agent.fetch(`${named(server.mutual)}/who`)), "CN=client");
      for (const [version, origin] of [["1.1", "plain"], ["1.1", "tls"], ["2.0", "h2"]]) {
        await using pool = new Pool(named(server[origin]), options);
        assertEquals(await bodyOf(pool.fetch("/hello?n=1")), `HTTP/${version} 1`);
      }
    });
  }

  await t.step("the system looks names up for socks5, and an address needs no lookup", async () => {
    await using agent = new Agent({ proxy: `socks5://me:secret@${socks.host}` });
    for (const origin of [named(server.plain), server.plain]) {
      assertEquals(await bodyOf(agent.fetch(`${origin}/hello?n=1`)), "HTTP/1.1 1");
    }
  });

  await t.step("its refusals say why", async () => {
    const cases = [
      ["", server.plain, "wants credentials"],
      ["me:wrong@", server.plain, "refused the credentials"],
      ["me:secret@", deadOrigin(), "could not connect: connection refused"],
    ];
    for (const [login, origin, why] of cases) {
      await using agent = new Agent({ proxy: `socks5h://${login}${socks.host}` });
      assertStringIncludes((await fails(agent.fetch(origin), "PROXY_REFUSED", false)).message, why);
    }
  });
});
