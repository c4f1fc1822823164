import { assert, assertEquals, assertMatch } from "@std/assert";
import { cgroupLimits } from "../../../server/runtime/memory.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";
import { LOCAL, project, serving, status } from "../cli/util.ts";
import { BACKENDS, start, until } from "../harness.ts";

const app = new URL("../apps/routes.ts", import.meta.url);
const get = async (site, path) => await (await site.fetch(path)).text();
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const slug = (index) => `order-${[...String(index)].map((digit) => "aeioubdklm"[digit]).join("")}`;

const HEAVY_APP = `import { existsSync } from "node:fs";
  import { setTimeout } from "node:timers/promises";
  export const kept = new Uint8Array(40 * 2 ** 20).fill(1);
  export default async ({ url }) => {
    while (url.includes("/orders/") && !existsSync("go")) await setTimeout(20);
    return new Response();
  };`;

// In a quick run the simulator stands for this.
Deno.test(
  "by default one route holds 128 Workers, and others are still answered",
  FULL_RUN_ONLY,
  async () => {
    await using site = await start({
      app,
      min: undefined,
      spare: undefined,
      queueTimeout: Infinity,
    });
    const hung = many(300, (id) => get(site, `/orders/${id}?wait=${id}`));
    // Each of these waits is bounded, and a slow machine needs several.
    for (let count = 16; count <= 128; count += 16) {
      await until(() => site.pool.stats.running >= count);
    }
    for (const path of ["/health", "/users/7", "/orders"]) await get(site, path);
    await until(() => site.pool.stats.running === 128);
    assertEquals(site.pool.stats.queued, 172);
    site.open();
    assert(new Set(await Promise.all(hung)).size >= 128);
    assertEquals(site.lines.length, 1);
    assertMatch(site.lines[0], /grown to \d+ Workers .* database pool .* --isolation auto/);
  },
);

for (const backend of BACKENDS) {
  Deno.test(`${backend}: a given max is a hard cap, unless it has a reserve`, async () => {
    for (const reserve of [undefined, 2]) {
      await using site = await start({ app, backend, max: 2, reserve });
      const streams = many(5, () => get(site, "/events?stream=0"));
      await until(() => site.pool.stats.running === 2 && site.pool.stats.queued === 3);
      const other = get(site, "/health");
      await (reserve ? other : until(() => site.pool.stats.queued === 4));
      site.open();
      const used = new Set(await Promise.all([...streams, other]));
      assert(reserve ? used.size > 2 : used.size === 2);
    }
  });
}

Deno.test(
  "ids that are words cannot take the reserve either, and keep their order",
  FULL_RUN_ONLY,
  async () => {
    await using site = await start({ app, max: 10, reserve: 1 });
    const hung = [];
    for (let id = 0; id < 40; id++) {
      hung.push(site.pool.handle(new Request(`http://a/orders/${slug(id)}?wait=${id}`)));
    }
    for (let id = 0; id < 10; id++) await site.seen(String(id));
    await get(site, "/health");
    assertEquals([site.notes.size, site.pool.stats.queued], [10, 30]);
    site.open();
    for (const response of hung) await (await response).text();
  },
);

for (const backend of BACKENDS) {
  Deno.test(`${backend}: the pool stops growing short of maxTotalMemory, and says so once`, async () => {
    // In a process of its own: this one's memory rises and falls with the tests before.
    await using files = await project({ "app.ts": HEAVY_APP });
    const flags = ["--backend", backend, "--max-total-memory", "700M"];
    await using cli = await serving(["app.ts", ...LOCAL, ...flags], files);
    const waiting = many(100, (id) => status(`${cli.url}/orders/${id}`));
    const [, workers] = await cli.until(
      /stops growing at (\d+) Workers.* maxTotalMemory of 700 MB/,
    );
    assert(Number(workers) * 40 < 700);
    assertEquals(await status(`${cli.url}/health`), 200);
    await Deno.writeTextFile(`${files.dir}/go`, "");
    assertEquals(await Promise.all(waiting), many(100, () => 200));
    assertEquals(cli.said.all.match(/stops growing/g).length, 1);
  });
}

Deno.test("a pool without the memory for min Workers starts with fewer", async () => {
  await using site = await start({ app, min: 4, maxTotalMemory: 16 });
  await get(site, "/");
  assertEquals([site.pool.isReady, site.pool.stats.idle + site.pool.stats.busy], [true, 1]);
  assertMatch(site.lines.join(), /stops growing at 1 Worker/);
});

Deno.test("a container's limit is found under both kinds of control group", () => {
  const limits = (files) =>
    cgroupLimits((path) => files[path]).map((limit) => [limit.total, limit.used(10)]);
  assertEquals(
    limits({
      "/proc/self/cgroup": "0::/pod/app\n",
      "/sys/fs/cgroup/pod/app/memory.max": "max\n",
      "/sys/fs/cgroup/pod/memory.max": "1000\n",
      "/sys/fs/cgroup/pod/memory.current": "900\n",
      "/sys/fs/cgroup/pod/memory.stat": "anon 400\ninactive_file 300\nactive_file 200\n",
    }),
    [[1000, 400]],
  );
  // Without a namespace of its own, a container sees its host's path and its own files.
  assertEquals(
    limits({
      "/proc/self/cgroup": "5:cpu:/docker/a\n4:memory:/docker/a\n0::/\n",
      "/sys/fs/cgroup/memory/memory.limit_in_bytes": "500\n",
    }),
    [[500, 10]],
  );
  assertEquals(
    limits({
      "/proc/self/cgroup": "0::/\n",
      "/sys/fs/cgroup/memory.max": "max\n",
      "/sys/fs/cgroup/memory.high": "800\n",
    }),
    [[800, 10]],
  );
  assertEquals(limits({}), []);
});

Deno.test(
  "fresh: a route that holds max Workers leaves the reserve to the others",
  FULL_RUN_ONLY,
  async () => {
    await using site = await start({ app, isolation: "fresh", max: 2, reserve: 2 });
    const streams = many(5, () => get(site, "/events?stream=0"));
    await until(() =>
      site.pool.stats.running >= 2 && site.pool.stats.queued + site.pool.stats.running === 5
    );
    for (let count = 0; count < 3; count++) await get(site, "/health");
    await until(() => site.pool.stats.running === 2);
    site.open();
    await Promise.all(streams);
  },
);
