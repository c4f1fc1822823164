import { assert, assertEquals, assertRejects } from "@std/assert";
import { delay } from "@std/async/delay";
import { allOr, matrix } from "../../support/matrix.ts";
import { answers, feed, next, start, until } from "../harness.ts";

const SETUPS = matrix([["deno", "node", "memory"], ["thread", "process"]], [
  ["deno", "thread"],
  ["node", "process"],
  ["memory", "thread"],
]);

for (const [adapter, backend] of SETUPS) {
  Deno.test(`${adapter} ${backend}: a drain finishes requests, and ends streams and sockets`, async () => {
    await using site = await start({ adapter, backend, isolation: "shared" });
    const waiting = site.fetch("/wait");
    const upload = feed();
    upload.write("ab");
    const uploading = site.fetch("/count", { method: "POST", body: upload.body });
    const events = (await site.fetch("/events")).text();
    const polite = (await site.fetch("/events?polite=1")).text();
    await answers(site, "/later?id=2", 200, "sent");
    const socket = site.webSocket("/socket");
    await Promise.all([next(socket, "open"), site.seen("running"), site.seen("reading")]);

    const closed = next(socket, "close");
    const shutdown = site.server.shutdown();
    assertEquals([site.server.state, site.server.isReady], ["draining", false]);
    await answers(site, "/hello", 503);
    assertEquals(await events, "data: hello\n\n");
    assertEquals(await polite, "data: hello\n\ndata: bye\n\n");
    assertEquals((await closed).code, 1001);
    upload.write("c");
    upload.end();
    assertEquals(await (await uploading).text(), "3");
    site.open();
    assertEquals(await (await waiting).text(), site.notes.get("running"));
    await until(() => site.server.inFlight === 1);
    site.open("go2");

    assertEquals(await shutdown, { aborted: 0 });
    await site.server.finished;
    assertEquals([site.server.state, site.notes.has("finished2"), site.lines], [
      "closed",
      true,
      [],
    ]);
    assertEquals(Object.values(site.pool.stats), [0, 0, 0, 0, 0, 0, 0, 0]);
    await assertRejects(() => site.fetch("/hello"));
  });

  Deno.test(`${adapter} ${backend}: what outlasts a drain is aborted and counted`, async () => {
    for (const end of [(s) => s.shutdown({ timeout: 50 }), (s) => (s.shutdown(), s.destroy())]) {
      await using site = await start({ adapter, backend, max: 2 });
      const stream = assertRejects(
        ((response) => () => response.text())(await site.fetch("/breaks")),
      );
      const status = (path) =>
        site.fetch(path).then((r) => r.text().then(() => r.status)).catch(() => 500);
      const running = status("/deaf");
      await site.seen("running");
      const queued = status("/hello");
      await until(() => site.pool.stats.queued === 1);
      assertEquals(await end(site.server), { aborted: 3 });
      assertEquals([await running, await queued, site.server.inFlight], [500, 500, 0]);
      await stream;
    }
  });
}

for (const adapter of allOr(["deno", "node"], ["deno"])) {
  Deno.test(`${adapter}: a drain lets a slow reader have the whole of a large body`, async () => {
    await using site = await start({ adapter });
    const size = 9_000_000;
    const response = await site.fetch(`/sized?size=${size}`);
    const shutdown = site.server.shutdown();
    let received = 0;
    for await (const chunk of response.body) {
      received += chunk.length;
      // The reader's slowness is the subject here.
      await delay(chunk.length / 3000);
    }
    assertEquals([received, await shutdown], [size, { aborted: 0 }]);
  });
}

Deno.test("a thread that never yields does not keep the server from closing", async () => {
  await using site = await start({ app: new URL("../apps/runaway.ts", import.meta.url) });
  const cut = site.fetch("/loop").then((response) => response.text()).catch(() => {});
  await until(() => site.pool.stats.running === 1);
  assertEquals(await site.server.destroy(), { aborted: 1 });
  assertEquals(site.pool.stats.writtenOff, 0);
  await cut;
});

Deno.test("destroying a pool wakes a handler that sleeps until its client has gone", async () => {
  await using site = await start();
  const response = site.pool.handle(new Request("http://a/sleep"));
  await site.seen("running");
  await site.pool.destroy();
  assertEquals([(await response).status, site.pool.stats.writtenOff, site.lines], [500, 0, []]);
});

Deno.test("closing a pool alone ends its streams and sockets, and finishes its queue", async () => {
  await using site = await start({ max: 3 });
  const events = (await site.fetch("/events")).text();
  const polite = (await site.fetch("/events?polite=1")).text();
  const socket = site.webSocket("/socket");
  await next(socket, "open");
  const closed = next(socket, "close");
  const queued = site.pool.handle(new Request("http://a/hello"));
  await site.pool.close();
  assertEquals([await events, (await closed).code], ["data: hello\n\n", 1001]);
  assert((await polite).endsWith("bye\n\n"));
  assertEquals([await (await queued).text(), site.lines], ["hello", []]);
});
