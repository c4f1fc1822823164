/** A node:http handler whose request is aborted counts as running, as a Deno.serve handler does. */
import { assertEquals, assertNotEquals } from "@std/assert";
import { answers, BACKENDS, connect, feed, leaving, until } from "../harness.ts";
import { running } from "./util.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";

const APP = `
  import { once } from "node:events";
  import { createServer } from "node:http";
  const copy = crypto.randomUUID();
  let busy = false;
  const transfer = async (req, finish) => {
    busy = true;
    // Not through a listener, by which the app would be known to hear of it.
    const watch = setInterval(() => req.destroyed && (clearInterval(watch), note("left")), 1);
    await note("debit");
    await gate();
    await note("credit");
    busy = false;
    finish();
  };
  const spin = () => { for (;;); };
  const waiting = [];
  const together = (start) => waiting.push(start) === 3 && waiting.forEach((start) => start());
  const routes = {
    "/promise": (req) => transfer(req, () => {}),
    "/upload": (req) => transfer(req.resume(), () => {}),
    "/end": (req, res) => void transfer(req, () => res.end()),
    "/head": (req, res) => void transfer(req, () => res.writeHead(200)),
    "/write": (req, res) => transfer(req, () => res.write("a")).then(() => once(res, "drain")),
    "/state": (req, res) => res.end(busy ? "busy" : "free"),
    "/copy": (req, res) => res.end(copy),
    "/stuck": (req, res) => void res.on("close", () => {}),
    "/spin": spin,
    "/spin-tick": () => together(() => process.nextTick(spin)),
    "/spin-data": (req) => (req.on("data", spin), together(() => note("all"))),
  };
  createServer((req, res) => routes[req.url](req, res)).listen(3000);`;

for (const backend of BACKENDS) {
  Deno.test(`${backend}: a node:http handler keeps its Worker after its client leaves`, async (t) => {
    await using site = await running(APP, { backend, max: 1, reserve: 0 });
    for (const path of ["/promise", "/end", "/head", "/write"]) {
      await t.step(path, async () => {
        const leave = leaving(site, path);
        await site.seen("debit");
        await leave();
        await site.seen("left");
        const second = answers(site, "/state", 200, "free");
        await Promise.race([second, until(() => site.pool.stats.queued === 1)]);
        site.open();
        await second;
        assertEquals(await site.rest(), []);
      });
    }
    await t.step("in the middle of an upload of a known length", async () => {
      const connection = await connect(site);
      await connection.send("POST /upload HTTP/1.1\r\nHost: a\r\nContent-Length: 900000\r\n\r\na");
      await site.seen("debit");
      connection[Symbol.dispose]();
      await site.seen("left");
      const second = answers(site, "/state", 200, "free");
      await Promise.race([second, until(() => site.pool.stats.queued === 1)]);
      site.open();
      await second;
      assertEquals(await site.rest(), []);
    });
    await t.step("and a pool that closes waits for it", async () => {
      const leave = leaving(site, "/end");
      await site.seen("debit");
      await leave();
      await site.seen("left");
      const closed = site.pool.close();
      assertEquals(site.pool.stats.running, 1);
      site.open();
      await closed;
      assertEquals(site.notes.get("credit"), true);
    });
  });

  Deno.test(`${backend}: a node:http handler that goes on after its 504 is stopped`, async () => {
    await using site = await running(APP, { backend, max: 1, reserve: 0, timeout: 1000 });
    const copy = async () => await (await site.fetch("/copy")).text();
    const first = await copy();
    await answers(site, "/stuck", 504);
    assertNotEquals(await copy(), first);
  });
}

for (const path of ["/spin", "/spin-tick", "/spin-data"]) {
  Deno.test(
    `three requests to ${path} in a shared Worker leave no thread`,
    FULL_RUN_ONLY,
    async () => {
      await using site = await running(APP, { isolation: "shared", max: 1, timeout: 500 });
      const uploads = [feed(), feed(), feed()];
      const answered = uploads.map(({ body }) =>
        site.pool.handle(new Request(`http://a${path}`, { method: "POST", body }))
      );
      if (path === "/spin-data") await until(() => site.notes.has("all") || site.lines.length > 0);
      for (const upload of uploads) upload.write("a");
      for (const response of await Promise.all(answered)) await response.bytes();
      await until(() => site.pool.stats.running + site.pool.stats.retiring === 0);
      assertEquals(site.pool.stats.writtenOff, 0);
    },
  );
}
