import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { checkOptions } from "../../../server/pool/options.ts";
import { RouteSampler } from "../../../server/pool/profiling/route_sampler.ts";
import { poolsOf } from "../../../server/workers.ts";
import { Flag, frame, Kind } from "../../../server/wire/frames/frame.ts";
import { LOCAL, project, serving } from "../cli/util.ts";
import { answers, BACKENDS, start, until } from "../harness.ts";
import { BLOCKING, placeOf, portsOf } from "./util.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";

const get = async (site, path) => await (await site.fetch(path)).text();

/** Sends a path often enough for it to be sampled, and returns what the log says of it. */
async function sampled(site, path, times = 3) {
  for (let count = 0; count < times; count++) {
    await answers(site, path, 200);
    await until(() => site.pool.stats.running === 0);
  }
  return site.samples.splice(0);
}

for (const backend of BACKENDS) {
  Deno.test(`a route that blocks has its hottest function logged, once: ${backend}`, async () => {
    await using site = await start({ app: BLOCKING, backend, max: 1 });
    for (const [path, name] of [["/crunch", "crunch"], ["/later", "crunch"], ["/doze", "doze"]]) {
      const [entry, ...more] = await sampled(site, `${path}?ms=250`, path === "/crunch" ? 5 : 3);
      const [first, hottest] = entry.split("\n");
      assertMatch(first, new RegExp(`^Route GET ${path} blocks. In a sample of \\d+ ms it ran:$`));
      assertEquals(
        hottest.replace(/\d+%/, "%"),
        `  % ${name} (${placeOf(BLOCKING, `function ${name}`)})`,
      );
      assertEquals(more, []);
    }
    assertEquals(await sampled(site, "/quick"), []);
    assertEquals(await site.rest(), []);
  });

  Deno.test(`a sample is not taken in the Worker that other routes keep warm: ${backend}`, async () => {
    await using site = await start({ app: BLOCKING, backend, min: 3, max: 3 });
    const [{ workers }] = poolsOf(site.pool);
    await get(site, "/doze?ms=1100");
    let before;
    // Another Worker may get to the request first, and then leaves it unsampled.
    await until(async () => {
      await until(() => workers.every(({ link }) => link.idle));
      before = workers.map(({ served }) => served);
      return (await sampled(site, "/doze?ms=250", 1)).length > 0;
    });
    // Other requests go to the first.
    assertEquals(workers.map(({ served }, at) => served - before[at]), [0, 0, 1]);
  });
}

Deno.test("sampling starts no Worker and opens no port, and --no-sampling turns it off", async () => {
  const flags = [BLOCKING, ...LOCAL, "--workers", "1", "--admin", "0"];
  await Promise.all([[], ["--no-sampling"]].map(async (more) => {
    await using cli = await serving([...flags, ...more]);
    for (let count = 0; count < 3; count++) await cli.text("/doze");
    await cli.text("/quick");
    const { pools, routes } = await (await fetch(`${cli.admin}/state`)).json();
    assertEquals(pools[0].workers.map(({ id }) => id), [1]);
    const { hottest } = routes.find(({ route }) => route === "GET /doze");
    assertEquals(hottest?.name, more.length > 0 ? undefined : "doze");
    if (Deno.build.os === "linux") assertEquals(portsOf(cli.pid).length, 2);
    await cli.stop();
    assertEquals(/Route GET \/doze blocks/.test(cli.said.all), more.length === 0);
    assert(!cli.said.all.includes("Debugger"));
  }));
});

Deno.test(
  "a cold Worker's sample names the code that blocks, and not the loading of modules",
  FULL_RUN_ONLY,
  async () => {
    const burn = (name) =>
      `function ${name}(ms) {\n for (const end = Date.now() + ms; Date.now() < end;);\n}\n`;
    const source = `${burn("setUp")}${burn("work")}setUp(400);\n`;
    await using files = await project({
      "lazy.js": `${source}export default () => work(200);`,
      "lazy.cjs": `${source}module.exports = () => work(200);`,
      "only.cjs": `${source}module.exports = () => 0;`,
    });
    const route = (request) => new URL(request.url).search.split("/").at(-1);
    await using site = await start({ app: BLOCKING, isolation: "fresh", route });
    for (const name of ["lazy.js", "lazy.cjs"]) {
      const path = `/load?file=${files.dir}/${name}`;
      // On a loaded machine, a block by the wall clock may be too short to count.
      await until(async () => (await answers(site, path, 200), site.samples.length > 0));
      const [entry] = site.samples.splice(0);
      assertStringIncludes(entry.split("\n")[1], `work (${files.dir}/${name}:4)`);
      assert(!entry.includes("setUp"), entry);
      await site.rest();
    }
    assertEquals(await sampled(site, `/load?file=${files.dir}/only.cjs`, 2), []);
  },
);

Deno.test("a built app is named by its source map, and a package by the app's caller", async () => {
  const map = { version: 3, sources: ["../src/report.ts"], names: [], mappings: "AAwCA" };
  await using files = await project({
    "node_modules/slow/index.js": `exports.wait = function wait() {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
    };`,
    "dist/report.cjs":
      `module.exports = function report() { require("../node_modules/slow").wait(); };
//# sourceMappingURL=report.cjs.map`,
    "dist/report.cjs.map": JSON.stringify(map),
  });
  await using site = await start({ app: BLOCKING, max: 1 });
  const [entry] = await sampled(site, `/load?file=${files.dir}/dist/report.cjs`);
  assertEquals(
    entry.split("\n")[1].replaceAll(files.dir, "").replace(/\d+%/, "%"),
    "  % wait (/node_modules/slow/index.js:1), called from report (/src/report.ts:41)",
  );
});

Deno.test("a shared Worker is not sampled while it has another request", async () => {
  await using site = await start({ app: BLOCKING, isolation: "shared", max: 1 });
  const other = get(site, "/gate");
  await until(() => site.pool.stats.running === 1);
  for (let count = 0; count < 4; count++) await get(site, "/doze?ms=250");
  site.open();
  await other;
  await site.rest();
  assertEquals(site.samples, []);
  assertStringIncludes((await sampled(site, "/doze?ms=250", 1))[0], "% doze (");
});

Deno.test("a pool that has one copy of the app, or one for each key, is sampled in that copy", async () => {
  const pools = [{ isolation: "single" }, { isolation: "shared", affinity: () => "key", max: 2 }];
  await Promise.all(pools.map(async (options) => {
    await using site = await start({ app: BLOCKING, min: undefined, spare: undefined, ...options });
    const copies = () => site.pool.stats.starting + site.pool.stats.idle + site.pool.stats.busy;
    const before = [await get(site, "/copy"), copies()];
    assertStringIncludes((await sampled(site, "/doze?ms=250"))[0], "% doze (");
    assertEquals([await get(site, "/copy"), copies()], before);
  }));
});

Deno.test("a sample does not use up SQLite's wait for a lock", async () => {
  await using files = await project();
  await using site = await start({ app: BLOCKING, max: 1 });
  const path = `/lock?ms=1100&file=${files.dir}/db`;
  await get(site, path);
  await site.rest();
  const waited = Number(await get(site, path));
  await site.rest();
  assertStringIncludes(site.samples[0], "% lock (");
  // Sampled as often as code that computes, it gives up after a tenth of the time.
  assert(waited > 450, `${waited} ms`);
});

Deno.test("a sampled request that never ends is stopped as any other", FULL_RUN_ONLY, async () => {
  await using site = await start({ app: BLOCKING, max: 1, timeout: 2000 });
  for (let count = 0; count < 2; count++) await get(site, "/later?ms=150");
  await site.rest();
  await answers(site, "/later", 504);
  await site.rest();
  await answers(site, "/quick", 200);
});

Deno.test("without the permission, the log says what sampling needs", async () => {
  await using cli = await serving([BLOCKING, ...LOCAL, "--workers", "1"], {
    deno: ["run", "-RNE", new URL("../../../server/cli/main.ts", import.meta.url).href],
  });
  for (let count = 0; count < 3; count++) await cli.text("/doze?ms=600");
  await cli.until(/Route GET \/doze blocks, but .* --allow-sys=inspector$/);
});

Deno.test("a route is sampled after a long block, once in ten minutes, and one at a time", () => {
  let now = 0;
  const routes = [{}, {}];
  const options = checkOptions("about:blank", {});
  const sampler = new RouteSampler(options, { get: (id) => routes[id] }, () => now);
  const block = (id, ms, worker) => {
    sampler.blocked(frame(Kind.Blocked, id, { value: ms * 1000 }), worker);
    return sampler.wants(routes[id]);
  };
  const [one, two] = [{ served: 0 }, { served: 0 }];
  // Each Worker's first block may be its loading of the route.
  assertEquals([block(0, 300, one), block(0, 300, one), block(0, 300, two)], [false, false, false]);
  one.served++;
  assertEquals([block(0, 90, one), block(0, 300, one)], [false, true]);

  const pooled = { route: routes[0], state: "running", head: { flags: 0 } };
  sampler.pick(pooled);
  assertEquals([pooled.head.flags, block(1, 1000, one)], [Flag.Sample, false]);
  pooled.state = "done";
  assert(sampler.wants(routes[1]));
  now = 599_000;
  assert(!block(0, 5000, one));
  now = 601_000;
  // The profiler's start could push this one past its timeout.
  assertEquals([block(0, 59_500, one), block(0, 5000, one)], [false, true]);

  const profile = { ms: 0, hottest: [], calls: [] };
  const report = frame(Kind.Sampled, 0, { text: JSON.stringify({ profile }) });
  for (let count = 0; count < 10; count++, sampler.sampled(report)) {
    assert(sampler.wants(routes[1]));
  }
  assert(!sampler.wants(routes[1]), "a pool takes ten samples in ten minutes");
  now += 600_000;
  assert(sampler.wants(routes[1]));
});
