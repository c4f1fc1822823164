/** SOCKS5 and the headers of CONNECT, against proxies whose every byte the test writes. */
import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { Agent, BalancedPool, Client } from "../../../client/mod.ts";
import { bodyOf, fails, HOST, owned, peer } from "../util.ts";

const GRANTED = "\x05\0\0\x01\0\0\0\0\0\0";

Deno.test("SOCKS5 gets the credentials and the destination, and its reply may come in any pieces", async () => {
  const loopback6 = `\x04${"\0".repeat(15)}\x01`;
  const cases = [
    ["socks5h", "a.test", "\x03\x06a.test", GRANTED],
    ["socks5", "a.test", "\x01\x7f\0\0\x09", "\x05\0\0\x03\x02me\0\0"],
    ["SOCKS5H", "[::1]", loopback6, `\x05\0\0${loopback6}\0\0`],
  ];
  for (const [scheme, host, destination, reply] of cases) {
    await using proxy = peer();
    await using client = owned(
      new Client(`http://${host}:258`, {
        proxy: `${scheme}://m%C3%A9:p%40ss@${proxy.host}`,
        lookup: () => ["127.0.0.9"],
      }),
    );
    const body = bodyOf(client.request("/a"));
    const wire = await proxy.accept();
    const dialogue = [
      ["\x05\x02\0\x02", "\x05\x02"],
      ["\x01\x03m\xc3\xa9\x04p@ss", "\x01\0"],
      [`\x05\x01\0${destination}\x01\x02`, reply],
    ];
    for (const [heard, said] of dialogue) {
      assertEquals(await wire.take(heard.length), heard);
      for (const byte of said) await wire.send(byte);
    }
    assertEquals(await wire.answer(), `GET /a HTTP/1.1\r\nhost: ${host}:258\r\n\r\n`);
    assertEquals(await body, "ok");
  }
});

Deno.test("a SOCKS5 proxy's refusal says why, and keeps the password out", async () => {
  const cases = {
    "HTTP/1.1 400 Bad\r\n\r\n": "does not speak SOCKS5",
    "\x05\xff": "wants a login other than a password",
    "\x05\x02\x01\x01": "refused the credentials",
    "\x05\0\x05\x02": "could not connect: not allowed by its rules",
    "\x05\0\x05\x63": "could not connect: reply 99",
    "\x05\0\x05\0\0\x07": "answered with address type 7",
    "\x05\0\x05\0\0\x01\0": "closed the connection",
  };
  for (const [said, why] of Object.entries(cases)) {
    await using proxy = peer(async (wire) => {
      await wire.send(said);
      await wire.socket.closeWrite();
      await wire.rest();
    });
    await using agent = new Agent({ proxy: `socks5h://me:secret@${proxy.host}` });
    const { message } = await fails(agent.request("http://a.test"), "PROXY_REFUSED", false);
    assertStringIncludes(message, `proxy socks5h://${proxy.host} ${why}`);
    assert(!message.includes("secret"));
  }
});

Deno.test("a silent SOCKS5 proxy meets connectTimeout, and its socket is closed", async () => {
  await using proxy = peer();
  await using agent = new Agent({ proxy: `socks5h://${proxy.host}` });
  const abort = new AbortController();
  const aborted = agent.request("http://a.test", abort).catch(() => {});
  const wire = await proxy.accept();
  assertEquals(await wire.take(3), "\x05\x01\0");
  abort.abort();
  await Promise.all([aborted, wire.rest()]);
  await fails(agent.request("http://a.test", { connectTimeout: 20 }), "CONNECT_TIMEOUT", false);
});

Deno.test("a SOCKS5 proxy's port is 1080 unless its URL has one", async () => {
  const connector = ({ port }) => Promise.reject(port);
  for (const [proxy, port] of [["socks5h://p.test", 1080], ["socks5h://p.test:80", 80]]) {
    await using agent = new Agent({ proxy, connector });
    assertEquals((await fails(agent.request("http://a.test"), "CONNECT_FAILED")).cause, port);
  }
});

Deno.test("CONNECT has all of proxyHeaders, and a plain request only the credentials", async () => {
  await using proxy = peer();
  const proxyHeaders = { "Proxy-Authorization": "Bearer t", "X-Tenant": "caf\xe9" };
  await using agent = owned(new Agent({ proxy: `http://me:old@${proxy.host}`, proxyHeaders }));
  const refused = fails(agent.request("https://a.test"), "PROXY_REFUSED");
  assertEquals(
    await (await proxy.accept()).answer("HTTP/1.1 403 No\r\n\r\n"),
    "CONNECT a.test:443 HTTP/1.1\r\nhost: a.test:443\r\n" +
      "proxy-authorization: Bearer t\r\nx-tenant: caf\xe9\r\n\r\n",
  );
  await refused;
  const body = bodyOf(agent.request("http://a.test"));
  assertEquals(
    await (await proxy.accept()).answer(),
    "GET http://a.test/ HTTP/1.1\r\nhost: a.test\r\nproxy-authorization: Bearer t\r\n\r\n",
  );
  await body;
});

Deno.test("a proxy is asked for the very address that a BalancedPool chose", async () => {
  await using proxy = peer();
  await using pool = owned(
    new BalancedPool([{ origin: "http://a.test", resolve: true }], {
      proxy: `http://proxy.test:${proxy.port}`,
      lookup: (name) => [name === "a.test" ? "::1" : HOST],
    }),
  );
  const body = bodyOf(pool.request("/"));
  const wire = await proxy.accept();
  assertStringIncludes(await wire.answer("HTTP/1.1 200 OK\r\n\r\n"), "CONNECT [::1]:80 ");
  assertEquals(await wire.answer(), "GET / HTTP/1.1\r\nhost: a.test\r\n\r\n");
  await body;
});

Deno.test("bad proxy options are refused without showing a secret", () => {
  const cases = [
    { proxy: "socks4://me:secret@a" },
    { proxy: "socks5://me:sec/secret@a" },
    { proxy: `socks5://me:${"secret".repeat(50)}@a` },
    { proxy: "socks5://" },
    { proxyHeaders: { a: "secret\r\nb: c" } },
    { proxyHeaders: { "content-length": "1" } },
  ];
  for (const options of cases) {
    const { message } = assertThrows(() => new Agent(options), TypeError, Object.keys(options)[0]);
    assert(!message.includes("secret"), message);
  }
});
