/** TLS, unix sockets, connectors and proxies. */
import { createSecureServer } from "node:http2";
import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { Agent, Client, Pool } from "../../../client/mod.ts";
import { certificates } from "../../support/certificates.ts";
import {
  always,
  bodyOf,
  endless,
  fails,
  HOST,
  mirror,
  ok,
  owned,
  peer,
  site,
  Wire,
} from "../util.ts";

const { ca, cert, key, clientCert, clientKey } = await certificates();
const caCerts = [ca];
const identity = { cert: clientCert, key: clientKey };
const toPort = (port: number) => () => Deno.connect({ hostname: HOST, port });

/** Copies both ways until either side closes. */
async function splice(a: Deno.Conn, port: number): Promise<void> {
  const b = await toPort(port)();
  await Promise.allSettled([a.readable.pipeTo(b.writable), b.readable.pipeTo(a.writable)]);
}

const WAYS = [["Deno's TLS", {}], ["a client certificate", identity]];

for (const [how, options] of WAYS) {
  Deno.test(`with ${how}, a server is trusted only by its authority and its name`, async () => {
    await using server = site(() => new Response("x".repeat(300_000)), { cert, key });
    const attempt = async (origin, more) => {
      await using client = new Client(origin, { ...options, ...more });
      return (await bodyOf(client.request("/"))).length;
    };
    const connector = toPort(server.port);
    for (const protocol of ["http/1.1", "h2"]) {
      assertEquals(await attempt(server.origin, { caCerts, protocol }), 300_000);
    }
    assertEquals(
      await attempt("https://other.test", { caCerts, connector, serverName: "localhost" }),
      300_000,
    );
    await fails(attempt(server.origin, {}), "TLS_FAILED", false);
    await fails(attempt(server.origin, { caCerts: [(await certificates()).ca] }), "TLS_FAILED");
    await fails(attempt("https://other.test", { caCerts, connector }), "TLS_FAILED");
    await fails(attempt("https://127.0.0.9", { caCerts, connector }), "TLS_FAILED");
    await fails(attempt(server.origin, { caCerts, serverName: "other.test" }), "TLS_FAILED");
  });

  Deno.test(`with ${how}, a close without close_notify ends only a body that has no length`, async () => {
    using listener = Deno.listenTls({ hostname: HOST, port: 0, cert, key });
    await using relay = peer((wire) => splice(wire.socket, listener.addr.port));
    await using client = owned(new Client(`https://${relay.host}`, { caCerts, ...options }));
    for (const fields of ["", "content-length: 9\r\n"]) {
      const pending = client.request("/");
      using socket = await listener.accept();
      await new Wire(socket).answer(`HTTP/1.1 200 OK\r\n${fields}\r\nabc`);
      const reader = (await pending).body.getReader();
      assertEquals((await reader.read()).value.length, 3);
      await relay.wires.at(-1).socket.closeWrite();
      if (fields) await fails(reader.read(), "SOCKET_LOST");
      else assert((await reader.read()).done);
    }
  });
}

for (const [how, options] of WAYS) {
  Deno.test(`with ${how}, a 413 is the answer even if the server then resets the upload`, async () => {
    using listener = Deno.listenTls({ hostname: HOST, port: 0, cert, key });
    await using relay = peer(async (wire) => {
      using inner = await toPort(listener.addr.port)();
      const up = wire.socket.readable.pipeTo(inner.writable, {
        preventCancel: true,
        preventAbort: true,
      });
      up.catch(() => {});
      await inner.readable.pipeTo(wire.socket.writable);
    });
    await using client = owned(new Client(`https://${relay.host}`, { caCerts, ...options }));
    const source = endless();
    const body = bodyOf(client.request("/", { method: "POST", body: source.body }));
    using socket = await listener.accept();
    const wire = new Wire(socket);
    await wire.head();
    await source.stalled();
    await wire.send(ok("big").replace("200", "413"));
    await socket.closeWrite();
    assertEquals(await body, "big");
    await source.cancelled;
  });
}

Deno.test("a client certificate is presented, and ALPN chooses the protocol", async () => {
  const options = { cert, key, ca, requestCert: true, allowHTTP1: true };
  const server = createSecureServer(
    options,
    (request, response) =>
      response.end(`${request.socket.getPeerCertificate().subject.CN} ${request.httpVersion}`),
  );
  await new Promise((resolve) => server.listen(0, HOST, resolve));
  for (const [protocol, version] of [["auto", "2.0"], ["http/1.1", "1.1"]]) {
    await using pool = new Pool(`https://${HOST}:${server.address().port}`, {
      caCerts,
      protocol,
      ...identity,
    });
    assertEquals(await bodyOf(pool.request("/")), `client ${version}`);
  }
  await new Promise((resolve) => server.close(resolve));
});

Deno.test("a client certificate needs no further permission", {
  permissions: { net: true, read: true },
}, async () => {
  await using server = site(() => new Response("ok"), { cert, key });
  await using client = new Client(server.origin, { caCerts, ...identity });
  assertEquals(await bodyOf(client.request("/")), "ok");
});

Deno.test("a connector may do the TLS itself, and its failure is the cause", async () => {
  await using server = site(() => new Response("ok"), { cert, key });
  const connector = ({ hostname, port }) => Deno.connectTls({ hostname, port, caCerts });
  await using client = new Client(server.origin, { connector });
  assertEquals(await bodyOf(client.request("/")), "ok");
  await using broken = new Client(server.origin, { connector: () => Promise.reject("no route") });
  assertEquals((await fails(broken.request("/"), "CONNECT_FAILED")).cause, "no route");
});

Deno.test("a unix socket stands in for the origin's address", {
  ignore: Deno.build.os === "windows",
}, async () => {
  const dir = await Deno.makeTempDir();
  const path = `${dir}/http.sock`;
  const server = Deno.serve(
    { path, onListen() {} },
    (request) => new Response(new URL(request.url).pathname),
  );
  for (const protocol of ["http/1.1", "h2"]) {
    await using pool = new Pool("http://daemon", { socketPath: path, protocol });
    assertEquals(await bodyOf(pool.fetch("/info")), "/info");
  }
  await server.shutdown();
  await Deno.remove(dir, { recursive: true });
});

const BASIC = `proxy-authorization: Basic ${btoa("me:p@ss")}`;

Deno.test("a proxy gets an http request in absolute form, with its credentials", async () => {
  await using proxy = peer();
  await using pool = owned(
    new Pool("http://site.test:81", { proxy: `http://me:p%40ss@${proxy.host}` }),
  );
  const body = bodyOf(pool.request("/a?b"));
  const head = await (await proxy.accept()).answer();
  assertEquals(
    head,
    `GET http://site.test:81/a?b HTTP/1.1\r\nhost: site.test:81\r\n${BASIC}\r\n\r\n`,
  );
  assertEquals(await body, "ok");
});

Deno.test("https goes through a tunnel, and the origin never sees the proxy's credentials", async () => {
  await using server = site(mirror, { cert, key });
  const heads = [];
  await using plain = peer(async (wire) => {
    heads.push(await wire.answer("HTTP/1.1 200 Established\r\n\r\n"));
    await splice(wire.socket, server.port);
  });
  using listener = Deno.listenTls({ hostname: HOST, port: 0, cert, key });
  const secured = listener.accept().then((socket) => splice(socket, plain.port));
  for (
    const at of [
      `http://me:p%40ss@${plain.host}`,
      `https://me:p%40ss@${HOST}:${listener.addr.port}`,
    ]
  ) {
    await using pool = new Pool("https://localhost", { caCerts, proxy: at });
    assertEquals(
      (await (await pool.request("/")).json()).headers["proxy-authorization"],
      undefined,
    );
    assertEquals(
      heads.pop(),
      `CONNECT localhost:443 HTTP/1.1\r\nhost: localhost:443\r\n${BASIC}\r\n\r\n`,
    );
  }
  await secured;
});

Deno.test("a proxy's refusal is an error that keeps its password out", async () => {
  await using proxy = peer(always("HTTP/1.1 407 Who\r\ncontent-length: 0\r\n\r\n"));
  await using pool = new Pool("https://site.test", { proxy: `http://me:secret@${proxy.host}` });
  const { message } = await fails(pool.request("/"), "PROXY_REFUSED", false);
  assertStringIncludes(message, `proxy ${proxy.origin} answered CONNECT with 407`);
  const { message: invalid } = assertThrows(() => new Agent({ proxy: "ftp://me:secret@a" }));
  assert(!invalid.includes("secret"));
});

/** The hosts that would be dialled for some URLs. It takes a process: tests share an environment. */
async function dialled(urls: string[], env: Record<string, string>, options = {}) {
  const script = `
    import { Agent } from "${import.meta.resolve("../../../client/mod.ts")}";
    const connector = ({ hostname }) => Promise.reject(hostname);
    const agent = new Agent({ connector, ...${JSON.stringify(options)} });
    for (const url of Deno.args) await agent.request(url).catch(({ cause }) => console.log(cause));`;
  const { stdout } = await new Deno.Command(Deno.execPath(), {
    args: ["eval", script, ...urls],
    env,
  }).output();
  return new TextDecoder().decode(stdout).trim().split("\n");
}

Deno.test("the environment names a proxy, and NO_PROXY exempts hosts from it", async () => {
  const env = { HTTP_PROXY: "plain.test:3128", HTTPS_PROXY: "http://secure.test" };
  const urls = ["http://a.test", "https://a.test"];
  assertEquals(await dialled(urls, env), ["plain.test", "secure.test"]);
  assertEquals(await dialled(urls, env, { proxy: false }), ["a.test", "a.test"]);
  assertEquals(await dialled(urls, { ...env, no_proxy: "*" }), ["a.test", "a.test"]);
  const NO_PROXY = "a.test, .b.test,c.test:81 10.0.0.0/8,[::1]";
  const exempt = ["a.test", "x.A.test", "b.test", "c.test:81", "10.2.3.4", "[::1]:8"];
  const others = ["xa.test", "c.test", "11.0.0.1", "[::2]"];
  assertEquals(
    await dialled([...exempt, ...others].map((host) => `http://${host}`), { ...env, NO_PROXY }),
    [
      "a.test",
      "x.a.test",
      "b.test",
      "c.test",
      "10.2.3.4",
      "::1",
      ...others.map(() => "plain.test"),
    ],
  );
});

Deno.test("ALL_PROXY stands in for the variable of a scheme", async () => {
  const urls = ["http://a.test", "https://a.test", "https://b.test"];
  const env = { ALL_PROXY: "socks5h://all.test", NO_PROXY: "b.test" };
  assertEquals(await dialled(urls, env), ["all.test", "all.test", "b.test"]);
  assertEquals(
    await dialled(urls, { all_proxy: "all.test:3128", HTTP_PROXY: "plain.test" }),
    ["plain.test", "all.test", "all.test"],
  );
});
