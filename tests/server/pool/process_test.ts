import { assert, assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { answers, isAlive, latch, next, spawn, start, until } from "../harness.ts";

const backend = "process";
const pidOf = async (site) => (await (await site.fetch("/who")).json()).pid;

Deno.test("a process that spins is killed at its deadline", async () => {
  using spin = latch();
  await using site = await start({ backend, max: 1, timeout: 500 });
  await answers(site, `/spin?hot=1&${spin.query}`, 504);
  const pid = await site.seen("running");
  assertNotEquals(pid, Deno.pid);
  await site.rest();
  assert(!isAlive(pid));
  await answers(site, "/hello", 200, "hello");
});

Deno.test("a process that spins on after its WebSocket has closed is killed", async () => {
  using spin = latch();
  await using site = await start({ backend, max: 1, timeout: 500 });
  const socket = site.webSocket(`/socket?${spin.query}`);
  await next(socket, "open");
  socket.send("block");
  await site.seen("running");
  socket.close();
  await next(socket, "close");
  assertEquals(await site.rest(), [
    "GET /socket was still running after 500 ms (timeout); --stacks (stacks: true) would show " +
    "the code that holds its thread",
  ]);
});

Deno.test("a process that runs out of heap or of buffers is a 500", async () => {
  await using site = await start({ backend, max: 1, maxMemory: 96 });
  for (const path of ["/hog", "/hog?buffers=1"]) {
    await answers(site, path, 500);
    assertMatch(
      (await site.rest())[0],
      /^A Worker ended under GET \/hog: (signal SIG|.*maxMemory)/,
    );
  }
  assertEquals(site.pool.stats.crashes, 2);
});

Deno.test("a process that is killed from outside is replaced", async () => {
  await using site = await start({ backend, max: 1 });
  Deno.kill(await pidOf(site), "SIGKILL");
  await site.logged(/^A Worker ended: signal SIGKILL/);
  await answers(site, "/hello", 200, "hello");
});

Deno.test("a request does not wait behind a blocked process that has room", async () => {
  using spin = latch();
  await using site = await start({ backend, isolation: "shared", max: 2 });
  const blocked = site.fetch(`/spin?${spin.query}`);
  const pid = await site.seen("running");
  assertNotEquals(await pidOf(site), pid);
  spin.open();
  assertEquals(await (await blocked).text(), "spun");
});

Deno.test("a process has narrower permissions if asked, and may print what it likes", async () => {
  await using site = await start({ backend, permissions: { read: ["LICENSE"] } });
  await answers(site, "/read?path=deno.json", 200, "NotCapable");
  await answers(site, "/read?path=LICENSE", 200, Deno.readTextFileSync("LICENSE"));
  await answers(site, "/print", 200, "printed");
  await answers(site, "/hello", 200, "hello");
});

Deno.test("a process gets no more permissions than its listener has", async () => {
  const flags = ["--allow-net", "--allow-read=.", "--allow-run", "--allow-env"];
  await using site = await spawn({ backend, min: 1 }, { flags });
  await answers(site, "/read?path=/etc/hostname", 200, "NotCapable");
});

Deno.test("a blocked process does not outlive a listener that is killed", async () => {
  await using site = await spawn({ backend, max: 1 });
  const pid = await pidOf(site);
  const stream = await site.fetch("/yieldThenBlock");
  site.child.kill("SIGKILL");
  await stream.text().catch(() => {});
  await until(() => !isAlive(pid));
});

Deno.test("shutting down leaves no process", async () => {
  await using site = await start({ backend });
  const pid = await pidOf(site);
  await site.server.shutdown();
  assert(!isAlive(pid));
});
