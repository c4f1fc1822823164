import { assertEquals, assertRejects } from "@std/assert";
import { on, once } from "node:events";
import { createServer } from "node:https";
import { brotliCompressSync, gzipSync, zstdCompressSync } from "node:zlib";
import { WebSocket, WebSocketServer } from "ws";
import { Pool, proxy, serve, staticFiles } from "../../mod.ts";
import { LOCAL, project, serving, status } from "../server/cli/util.ts";
import { start } from "../server/harness.ts";
import { certificates } from "../support/certificates.ts";
import { launchChromium, unchecked } from "./chromium.ts";

const LOOPBACK = { hostname: "127.0.0.1", port: 0 };

Deno.test("ws talks to ws through the proxy, over TLS to an upstream", unchecked, async () => {
  const { ca, cert, key } = await certificates();
  const upstream = createServer({ cert, key }).listen(0, "127.0.0.1");
  await once(upstream, "listening");
  const sockets = new WebSocketServer({
    server: upstream,
    perMessageDeflate: true,
    handleProtocols: (offered) => offered.has("chat") && "chat",
    verifyClient: ({ req }, done) => done(req.url !== "/refuse", 401, "No ticket"),
  });
  const pool = new Pool(`https://127.0.0.1:${upstream.address().port}`, { caCerts: [ca] });
  await using gateway = await serve(proxy(pool), LOOPBACK);
  async function connect() {
    const client = new WebSocket(gateway.url, ["json", "chat"]);
    const [[peer]] = await Promise.all([once(sockets, "connection"), once(client, "open")]);
    return [client, peer];
  }

  const [client, peer] = await connect();
  assertEquals([client.protocol, peer.protocol], ["chat", "chat"]);
  const large = Buffer.alloc(3_000_000, "0123456");
  for (const [from, to] of [[client, peer], [peer, client]]) {
    const messages = on(to, "message");
    from.send("é", { fin: false });
    from.ping("a");
    from.send("😀");
    from.send(large);
    assertEquals(String((await once(from, "pong"))[0]), "a");
    assertEquals((await messages.next()).value, [Buffer.from("é😀"), false]);
    const [data, isBinary] = (await messages.next()).value;
    assertEquals([large.equals(data), isBinary], [true, true]);
  }

  const closeOf = async (socket) => (await once(socket, "close")).map(String);
  client.close(4000, "done");
  assertEquals(await closeOf(peer), ["4000", "done"]);
  const [second, secondPeer] = await connect();
  secondPeer.close(1008, "not here");
  assertEquals(await closeOf(second), ["1008", "not here"]);
  await assertRejects(() => once(new WebSocket(`${gateway.url}/refuse`), "open"), Error, "401");

  const drained = (await connect()).map(closeOf);
  assertEquals(await gateway.shutdown(), { aborted: 0 });
  assertEquals(await Promise.all(drained), [["1001", ""], ["1001", ""]]);
  upstream.close();
});

Deno.test(
  "ws gets its subprotocol from a Worker, and 1013 if it falls behind",
  unchecked,
  async () => {
    await using server = await start();
    const client = new WebSocket(`${server.server.url}/socket?protocol=chat`, ["json", "chat"]);
    await once(client, "open");
    assertEquals(client.protocol, "chat");
    client.pause();
    for (let sent = 0; sent < 40; sent++) {
      await new Promise((resolve) => client.send(Buffer.alloc(2 ** 20), resolve));
    }
    await server.logged(/was closed with 1013/);
    client.resume();
    assertEquals((await once(client, "close"))[0], 1013);
  },
);

Deno.test(
  "the gateway example in Chromium: a page, a socket, a login and a stop",
  unchecked,
  async () => {
    await using upstream = await serving([...LOCAL, "examples/gateway/upstream.ts"]);
    await using gateway = await serving([
      ...LOCAL,
      "--config",
      "examples/gateway/bulkhead.config.ts",
    ], {
      env: { UPSTREAMS: upstream.url, ANN_PASSWORD: "sécret" },
    });
    await using browser = await launchChromium();
    const context = await browser.newContext({
      httpCredentials: { username: "ann", password: "sécret" },
    });
    const page = await context.newPage();

    const cart = await page.goto(`${gateway.url}/shop/login`);
    assertEquals([cart.url(), await cart.json()], [`${gateway.url}/shop/cart`, {
      cookie: "cart=1",
    }]);
    assertEquals((await context.cookies()).map(({ path }) => path), ["/shop"]);
    assertEquals(await (await page.goto(`${gateway.url}/account/`)).json(), { user: "ann" });
    assertEquals(await status(`${gateway.url}/account`), 401);

    const sees = (selector: string, hasText: string) =>
      page.locator(selector, { hasText }).waitFor();
    await page.goto(`${gateway.url}/app/rooms/7`);
    await sees("h1", "/app/rooms/7");
    await page.fill("input", "<b>héllo");
    await page.click("button");
    await sees("li", "<b>héllo");
    const missing = page.waitForResponse(/gone\.js/);
    await assertRejects(() => page.addScriptTag({ url: "/app/assets/gone.js" }));
    assertEquals((await missing).status(), 404);

    assertEquals(await gateway.stop(), 0);
    await sees("p", "Closed with 1001");
  },
);

Deno.test("Chromium runs a script from each kind of precompressed sibling", unchecked, async () => {
  const codecs = { br: brotliCompressSync, zst: zstdCompressSync, gz: gzipSync };
  await using files = await project({
    "index.html": Object.keys(codecs).map((name) => `<script src="${name}.js"></script>`).join(""),
  });
  for (const [name, pack] of Object.entries(codecs)) {
    await files.write(`${name}.js`, "document.title += '-plain'");
    await files.write(`${name}.js.${name}`, pack(`document.title += '-${name}'`));
  }
  await using server = await serve(staticFiles(files.dir, { precompressed: true }), LOOPBACK);
  await using browser = await launchChromium();
  const page = await browser.newPage();
  await page.goto(server.url);
  assertEquals(await page.title(), "-br-zst-gz");
});
