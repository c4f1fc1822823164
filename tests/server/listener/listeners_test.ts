import { assert, assertEquals, assertRejects } from "@std/assert";
import { delay } from "@std/async/delay";
import { Client, getTrailers } from "../../../mod.ts";
import { certificates } from "../../support/certificates.ts";
import { answers, bytes, feed, leaving, next, start } from "../harness.ts";

const { ca, cert, key } = await certificates();

/** The same site, reached through another client. */
function through(site, options, url = site.server.url) {
  const client = Deno.createHttpClient(options);
  return {
    ...site,
    client,
    fetch: (path, init) => fetch(url + path, { client, ...init }),
    [Symbol.dispose]: () => client.close(),
  };
}

const WAYS = {
  "TLS": [{ cert, key }, { caCerts: [ca], http2: false }],
  "HTTP/2 by ALPN": [{ cert, key }, { caCerts: [ca], http1: false }],
  "h2c": [{}, { http1: false }],
};

for (const adapter of ["deno", "node"]) {
  for (const [way, [server, client]] of Object.entries(WAYS)) {
    Deno.test(`${adapter}: ${way} carries bodies, faults and a drain`, async () => {
      await using direct = await start({ adapter, server });
      using site = through(direct, client);
      const seen = await (await site.fetch("/inspect?a")).json();
      assertEquals([seen.url, seen.remoteAddr.hostname], [
        `${site.server.url}/inspect?a`,
        "127.0.0.1",
      ]);
      assertEquals("host" in seen.headers, way === "TLS");
      const body = crypto.getRandomValues(new Uint8Array(65536));
      const large = Buffer.concat(Array(40).fill(body));
      assert(
        large.equals(await (await site.fetch("/echo", { method: "POST", body: large })).bytes()),
      );
      assertEquals((await (await site.fetch("/sized?size=1000000")).bytes()).length, 1_000_000);
      await answers(site, "/endless", 200, "", { method: "HEAD" });
      await answers(site, "/reply", 204, "", {
        method: "POST",
        body: '{"body":null,"status":204}',
      });
      await answers(site, "/refuse", 401, "no", { method: "POST", body: large });
      assertEquals(await site.rest(), []);

      const broken = await site.fetch("/breaks?by=throw");
      site.open();
      await assertRejects(() => broken.text());
      await (await site.fetch("/endless")).body.cancel();
      await site.seen("cancelled");
      assertEquals((await site.rest()).length, 1);

      const slow = site.fetch("/wait", { method: "POST", body: body.subarray(0, 5000) });
      await site.seen("running");
      // Time for the listener to look several times whether the client is there.
      await delay(150);
      site.open();
      assertEquals(await (await slow).text(), site.notes.get("running"));

      const upload = feed();
      upload.write("ab");
      const uploading = site.fetch("/count", { method: "POST", body: upload.body });
      await site.seen("reading");
      const shutdown = site.server.shutdown();
      await answers(site, "/hello", 503);
      upload.write("c");
      upload.end();
      assertEquals([await (await uploading).text(), await shutdown], ["3", { aborted: 0 }]);
    });
  }

  Deno.test(`${adapter}: a reset HTTP/2 upload never reads as a whole one`, async () => {
    await using site = await start({ adapter });
    await using client = new Client(site.server.url, { protocol: "h2" });
    const upload = feed();
    upload.write("part");
    const leave = leaving({ fetch: client.fetch }, "/count", { method: "POST", body: upload.body });
    await site.seen("reading");
    await leave();
    assertEquals([await site.seen("failed"), site.notes.has("read")], ["AbortError", false]);
  });

  Deno.test(`${adapter}: a unix socket is served, and removed at the end`, async () => {
    const folder = Deno.makeTempDirSync();
    const path = `${folder}/socket`;
    await using direct = await start({ adapter, server: { path } });
    using site = through(direct, { proxy: { transport: "unix", path } }, "http://localhost");
    assertEquals(site.server.addr, { transport: "unix", path });
    assertEquals((await (await site.fetch("/inspect")).json()).remoteAddr, {
      transport: "unix",
      path,
    });
    await site.server.shutdown();
    Deno.removeSync(folder);
  });

  Deno.test(`${adapter}: a WebSocket over TLS works, or the log says that it cannot`, async () => {
    await using direct = await start({ adapter, server: { cert, key } });
    using site = through(direct, { caCerts: [ca], http2: false });
    const socket = new WebSocket(`${site.server.url}/socket`, { client: site.client });
    const closed = next(socket, "close");
    await next(socket, adapter === "deno" ? "open" : "error");
    socket.close();
    await closed;
    const warning = "GET /socket: this listener cannot carry WebSockets (adapter)";
    assertEquals(await site.rest(), adapter === "deno" ? [] : [warning]);
  });
}

Deno.test("node: HTTP/2 carries trailers both ways, and early hints", async () => {
  await using site = await start({ adapter: "node" });
  await using client = new Client(site.server.url, { protocol: "h2" });
  const hints = [];
  const page = await client.request("/hints", { onInformational: (status) => hints.push(status) });
  assertEquals([await page.text(), hints], ["page", [103]]);
  const response = await client.request("/trailers", {
    method: "POST",
    body: ReadableStream.from([bytes("abc")]),
    trailers: () => ({ "x-sum": "42" }),
  });
  assertEquals([await response.text(), (await getTrailers(response)).get("x-got")], ["abc", "42"]);
});
