import { assert, assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { answers, latch, start, until } from "../../harness.ts";
import { FULL_RUN_ONLY } from "../../../support/matrix.ts";

const app = new URL("../../apps/runaway.ts", import.meta.url);
const get = async (site, path) => await (await site.fetch(path)).text();

Deno.test(
  "threads that never yield are stopped, more often than maxWrittenOff",
  FULL_RUN_ONLY,
  async () => {
    const paths = ["/loop", "/microtasks", "/regex", "/sleep", "/later"];
    await using site = await start({ app, min: 5, max: 5, timeout: 200, maxWrittenOff: 1 });
    // The second round's threads were mostly started from another thread.
    for (let round = 0; round < 2; round++) {
      await Promise.all(paths.map((path) => answers(site, path, 504)));
      const lines = await site.rest();
      assertEquals(lines.filter((line) => !/gave no response/.test(line)), []);
      assert(site.server.isReady);
    }
    await answers(site, "/who", 200);
  },
);

Deno.test("a stopped thread's files are closed", async () => {
  using folder = latch();
  await using site = await start({ app, max: 1, timeout: 200 });
  await answers(site, `/holding?file=${encodeURIComponent(folder.path)}`, 504);
  using file = await until(() => Deno.stat(folder.path).catch(() => false))
    .then(() => Deno.open(folder.path));
  // The thread took this lock, and never gave it up.
  await file.lock(true);
});

Deno.test(
  "a thread that cannot be stopped is written off, and at the cap readiness is off",
  FULL_RUN_ONLY,
  async () => {
    using stuck = latch();
    await using site = await start({ app, max: 1, timeout: 300, maxWrittenOff: 2 });
    for (const count of [1, 2]) {
      assert(site.server.isReady);
      await answers(site, `/native?${stuck.query}`, 504);
      await site.logged(new RegExp(`written off: ${count} of 2`));
      assertEquals(site.pool.stats.writtenOff, count);
    }
    assert(!site.server.isReady);
    await answers(site, "/who", 503);
    // A thread that comes round ends, and counts no longer.
    stuck.open();
    await site.rest();
    assert(site.server.isReady);
    await answers(site, "/who", 200);
  },
);

Deno.test("a pool closes past a thread that spins, and past one that cannot be stopped", async () => {
  using stuck = latch();
  await using site = await start({ app, min: 2, timeout: 200 });
  await Promise.all(["/loop", `/native?${stuck.query}`].map((path) => answers(site, path, 504)));
  await site.pool.close();
  assertEquals(site.pool.stats.writtenOff, 1);
});

Deno.test("a full heap costs its own request a 500, and others nothing", async () => {
  await using site = await start({ app, min: 2, max: 2, maxMemory: 32 });
  const bystander = site.fetch("/gate");
  await until(() => site.pool.stats.running === 1);
  const paths = ["/heap", "/heapAfterAwait", "/heapInTimer", "/heapOfStrings", "/buffers"];
  for (const path of paths) await answers(site, path, 500);
  site.open();
  assertEquals(await (await bystander).text(), "undefined");
  assertEquals(
    await site.rest(),
    paths.map((path) => `A Worker ended under GET ${path}: it used more than 32 MB (maxMemory)`),
  );
  assertEquals(site.pool.stats.crashes, paths.length);
});

Deno.test("buffers that are garbage do not count against maxMemory", async () => {
  await using site = await start({ app, maxMemory: 32 });
  await answers(site, "/garbage", 200, "collected");
});

Deno.test("without maxMemory a thread's heap may be as large as the listener's", async () => {
  await using site = await start({ app });
  const { heap_size_limit } = process.getBuiltinModule("node:v8").getHeapStatistics();
  assert(Number(await get(site, "/heapLimit")) >= heap_size_limit);
});

Deno.test("auto: a route that fills its heap leaves the shared lane", async () => {
  await using site = await start({ app, isolation: "auto", min: 2, maxMemory: 32 });
  const first = await get(site, "/who");
  await answers(site, "/heapAfterAwait", 500);
  assertMatch(site.moves.join(), /^Route GET \/heapAfterAwait now gets/);
  const second = await get(site, "/who");
  assertNotEquals(second, first);
  await answers(site, "/heapAfterAwait", 500);
  assertEquals(await get(site, "/who"), second);
});

Deno.test("an app sees a Web Worker's scope", async () => {
  await using site = await start({ app });
  try {
    assertEquals(JSON.parse(await get(site, "/scope")), {
      self: true,
      dedicated: true,
      globals: ["function", "function", "undefined", "undefined", "bulkhead"],
      threads: [true, true, null, null],
      env: "1",
      ownWrite: [false, false],
    });
  } finally {
    Deno.env.delete("BULKHEAD_SEEN");
  }
});

Deno.test("a spare is started from another thread, and a Worker that is waited for is not", async () => {
  let here = 0;
  const count = () => here++;
  process.on("worker", count);
  try {
    await using site = await start({ app, min: 2, max: 2, maxRequests: 1 });
    await get(site, "/who");
    await site.rest();
    assertEquals(here, 2);
    await using lone = await start({ app, max: 1, maxRequests: 1 });
    await get(lone, "/who");
    await lone.rest();
    assertEquals(here, 4);
  } finally {
    process.off("worker", count);
  }
});
