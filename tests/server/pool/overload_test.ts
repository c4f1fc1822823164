// What the simulator shows at length, once on real Workers and sockets.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { LOCAL, project, serving, status } from "../cli/util.ts";
import { answers, BACKENDS, leaving, start, until } from "../harness.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";

const app = new URL("../apps/routes.ts", import.meta.url);
const get = async (site, path) => await (await site.fetch(path)).text();
const source = (code) => `data:application/typescript,${encodeURIComponent(code)}`;

for (const backend of BACKENDS) {
  Deno.test(`${backend}: while a route's clients give up, its newest request is next`, async () => {
    await using site = await start({ app, backend, max: 1 });
    const giveUp = () => site.fetch("/jobs", { signal: AbortSignal.timeout(500) }).catch(() => {});
    const isOverloaded = () => /^Route GET \/jobs is overloaded/.test(site.moves.at(-1));
    // On a machine that stalls, both outlast the clients that left and are served in order: try again.
    let round = 0;
    await until(async () => {
      const holder = get(site, `/jobs?wait=${++round}&gate=${round}`);
      await site.seen(`${round}`);
      await until(() => Promise.all([giveUp(), giveUp()]).then(isOverloaded));
      await until(() => site.pool.stats.queued === 0);
      const ask = (name) => site.pool.handle(new Request("http://a/jobs")).then(() => name);
      const both = [ask("older"), ask("newer")];
      site.open(`${round}`);
      const [first] = await Promise.all([Promise.race(both), holder, ...both]);
      return first === "newer";
    });
    await until(() => site.moves.at(-1) === "Route GET /jobs is no longer overloaded");
    assertEquals(site.moves.filter((line, at) => line === site.moves[at - 1]), []);
  });

  Deno.test(`${backend}: a crowd leaves the last free Worker to another route`, async () => {
    // The third Worker never finishes loading.
    let starts = 0;
    const mayLoad = () => ++starts > 2 ? new Promise(() => {}) : undefined;
    const slow = source(
      `import { bindings } from "${import.meta.resolve("../../../server/mod.ts")}";
      import app from "${app}";
      await bindings().mayLoad();
      export default app;`,
    );
    await using site = await start({ app: slow, backend, min: 2, spare: 2, bindings: { mayLoad } });
    const crowd = [1, 2, 3, 4].map((id) =>
      site.pool.handle(new Request(`http://a/feed?wait=${id}`))
    );
    await site.seen("1");
    await until(() => starts > 2);
    await answers(site, "/health", 200);
    assertEquals(site.pool.stats.queued, 3);
    site.open();
    await Promise.all(crowd);
  });

  Deno.test(`${backend}: Workers that wait for their own server are named as the cause`, async () => {
    const callsItself = source(`export default async ({ url, signal }) =>
      url.endsWith("/inner") ? new Response() : await fetch(new URL("/inner", url), { signal });`);
    await using site = await start({ app: callsItself, backend, max: 1, timeout: 1500 });
    await answers(site, "/outer", 504);
    await site.logged(/^Every Worker .* GET \/outer, and GET \/inner waits .* its own server/);
  });
}

Deno.test("a batch of patient clients is answered in order, beside one that gives up", async () => {
  await using site = await start({ app, max: 1 });
  const holder = get(site, "/jobs?wait=holder");
  await site.seen("holder");
  const order = [];
  const batch = Array.from(
    { length: 200 },
    (_, id) =>
      site.pool.handle(new Request("http://a/jobs")).then(({ status }) => order.push([id, status])),
  );
  for (let count = 0; count < 10; count++) {
    const leave = leaving(site, "/jobs");
    await until(() => site.pool.stats.queued === 201);
    await leave();
    await until(() => site.pool.stats.queued === 200);
  }
  site.open();
  await Promise.all([holder, ...batch]);
  assertEquals(order, batch.map((_, id) => [id, 200]));
});

Deno.test(
  "auto: loading that blocks each Worker once moves no route, and a move gives its reason",
  FULL_RUN_ONLY,
  async () => {
    await using site = await start({ app, isolation: "auto", maxRequests: 1 });
    for (let count = 0; count < 4; count++) await get(site, "/lazy?burn=70");
    // A stall of the whole process makes one block too long to be warm-up.
    assertEquals(
      site.moves.filter((line) => !(Number(/for (\d+) ms$/.exec(line)?.[1]) >= 150)),
      [],
    );
    await using steady = await start({ app, isolation: "auto" });
    while (steady.moves.length === 0) await get(steady, "/steady?burn=15");
    assertMatch(
      steady.moves[0],
      /it blocked its Worker \d+ times within \d+ s, for \d+ ms in all$/,
    );
  },
);

Deno.test("--queue-timeout answers a request that has waited that long with a 503", async () => {
  await using files = await project({
    "app.ts":
      "export default () => new Response(new ReadableStream({ start: (out) => out.enqueue(new Uint8Array(1)) }));",
  });
  await using cli = await serving(
    ["app.ts", ...LOCAL, "--workers=1", "--queue-timeout=200ms"],
    files,
  );
  const stream = await fetch(cli.url);
  const refused = await fetch(cli.url);
  assertMatch((await refused.json()).detail, /within 200 ms \(queueTimeout\)/);
  await stream.body.cancel();
});

Deno.test(
  "memory that the listener holds is not taken for the cost of a Worker",
  FULL_RUN_ONLY,
  async () => {
    await using files = await project({
      "app.ts": `import { existsSync } from "node:fs";
      import { setTimeout } from "node:timers/promises";
      export default async () => {
        while (!existsSync("go")) await setTimeout(20);
        return new Response();
      };`,
      "bulkhead.config.ts": `export default {
      app: "app.ts", admin: 0, workers: { min: 1, spare: 0, maxTotalMemory: 1100 },
      plugins: [{ name: "cache", start() { globalThis.held = new Uint8Array(450 * 2 ** 20).fill(1); } }],
    };`,
    });
    await using cli = await serving(LOCAL, files);
    const all = [1, 2, 3].map(() => status(cli.url));
    await until(async () => {
      assert(!cli.said.all.includes("stops growing"), cli.said.all);
      return (await (await fetch(`${cli.admin}/state`)).json()).pools[0].running === 3;
    });
    await Deno.writeTextFile(`${files.dir}/go`, "");
    assertEquals(await Promise.all(all), [200, 200, 200]);
  },
);
