import { assert, assertEquals, assertMatch } from "@std/assert";
import { Client } from "../../../mod.ts";
import { eventually, held, LOCAL, project, serving, status, text } from "./util.ts";

const APP = `export default async (request) => {
  if (request.url.endsWith("/exit")) Deno.exit(1);
  return new Response(await request.text());
};`;

/** The samples of a scrape, after checking that each is well-formed, declared and there once. */
async function scrape(admin: string) {
  const samples: Record<string, number> = {};
  const declared = new Set<string>();
  for (const line of (await text(`${admin}/metrics`)).trimEnd().split("\n")) {
    if (line.startsWith("# TYPE ")) declared.add(line.split(" ")[2]!);
    if (line.startsWith("#")) continue;
    const [, name, labels = "", value] = /^(\w+)({(?:\w+="(?:[^"\\]|\\.)*",?)+})? (\S+)$/.exec(
      line,
    )!;
    assert(declared.has(name!.replace(/_(bucket|sum|count)$/, "")), line);
    const id = name!.replace("bulkhead_", "") + labels;
    assert(!(id in samples) && Number.isFinite(samples[id] = Number(value)), line);
  }
  return samples;
}

Deno.test("/metrics counts requests, the queue, Workers and crashes, and goes on across a reload", async () => {
  await using files = await project({ "app.ts": APP });
  await using cli = await serving(["app.ts", ...LOCAL, "--admin", "0", "--workers", "1"], files);
  assertMatch(cli.admin, /^http:\/\/127\.0\.0\.1:/);
  const pool = '{pool="app.ts"}';
  assertEquals(await status(`${cli.url}/exit`), 500);
  await cli.text();
  const series = Object.keys(await scrape(cli.admin));
  for (let n = 0; n < 20; n++) await cli.text(`/path/${n}`);
  assertEquals(Object.keys(await scrape(cli.admin)), series);

  const [first, second] = [held(`${cli.url}/slow`), held(`${cli.url}/slow`)];
  const busy = await eventually(async () => {
    const samples = await scrape(cli.admin);
    return samples.requests_in_flight === 2 && samples[`queued_requests${pool}`] === 1 && samples;
  }) as Record<string, number>;
  assertEquals(busy['workers{pool="app.ts",state="busy"}'], 1);
  assertEquals(busy['requests_total{method="GET",route="",status="200"}'], 21);
  assertEquals(busy['requests_total{method="GET",route="",status="500"}'], 1);
  assertEquals(busy['request_duration_seconds_count{method="GET",route=""}'], 22);
  assertEquals(busy[`queue_wait_seconds_count${pool}`], 23);
  assertEquals(busy[`worker_crashes_total${pool}`], 1);

  await cli.reload();
  const both = await scrape(cli.admin);
  assertEquals(["busy", "idle"].map((s) => both[`workers{pool="app.ts",state="${s}"}`]), [1, 1]);
  const { pools, running } = JSON.parse(await text(`${cli.admin}/state`));
  assertEquals([pools[0].old, pools[1].old, pools[1].queue[0].count], [false, true, 1]);
  assertEquals(running[0].label, "POST /slow");
  assertEquals(await Promise.all([first.release(), second.release()]), ["200 .", "200 ."]);
  await eventually(async () => JSON.parse(await text(`${cli.admin}/state`)).pools.length === 1);
  const after = await scrape(cli.admin);
  assertEquals([after[`queue_wait_seconds_count${pool}`], after[`worker_crashes_total${pool}`]], [
    24,
    1,
  ]);

  const total = async (key: string) =>
    JSON.parse(await text(`${cli.admin}/state`)).timeline
      .reduce((sum: number, point: Record<string, number>) => sum + point[key]!, 0);
  await eventually(async () => await total("count") === 24);
  assertEquals(await total("errors"), 1);
});

Deno.test("/metrics names routes, pools, client pools and statuses from the config", async () => {
  await using upstream = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response("up"),
  );
  const origin = `http://127.0.0.1:${upstream.addr.port}`;
  await using files = await project({
    "a/mod.ts": APP,
    "b/mod.ts": APP,
    "bulkhead.config.ts": `import { BalancedPool, Pool, proxy, router } from "@bulkhead/http";
      export default {
        admin: { port: 0 },
        workers: { min: 1 },
        plugins: [{ name: "p", start: ({ status }) => status.set('a"\\nb', true).set("word", "x") }],
        routes: (workers) => router()
          .get("/a/:id", workers("a/mod.ts")).get("/b", workers("b/mod.ts")).get("/c", workers("b/mod.ts"))
          .get("/one", proxy(new Pool("${origin}"))).get("/many", proxy(new BalancedPool(["${origin}"]))),
      };`,
  });
  await using cli = await serving(LOCAL, files);
  assertEquals([await cli.text("/a/7"), await cli.text("/one")], ["", "up"]);
  const samples = await scrape(cli.admin);
  assertEquals(samples['requests_total{method="GET",route="/a/:id",status="200"}'], 1);
  for (const pool of ["a/mod.ts", "b/mod.ts", "b/mod.ts#2"]) {
    assertEquals(samples[`written_off_threads{pool="${pool}"}`], 0);
  }
  assertEquals(samples[`client_connections{origin="${origin}",state="free"}`], 1);
  assertEquals(samples[`client_connections{origin="${origin}#2",state="free"}`], 0);
  assertEquals(samples['status{name="a\\"\\nb"}'], 1);
  assertEquals(await cli.stop(), 0);
});

Deno.test("the admin only reads, and on loopback shows request paths to no other name", async () => {
  await using files = await project({ "app.ts": APP });
  await using cli = await serving(["app.ts", ...LOCAL, "--admin", "127.0.0.1:0"], files);
  assertEquals(await status(`${cli.admin}/metrics`, { method: "POST" }), 405);
  assertEquals(await status(`${cli.admin}/other`), 404);
  assertEquals(await cli.text("/metrics"), "");
  await using client = new Client(cli.admin);
  const as = async (host: string, path: string) => {
    const response = await client.request(path, { headers: { host } });
    await response.text();
    return response.status;
  };
  assertEquals(await as("localhost:1", "/state"), 200);
  assertEquals(await as("127.0.0.1.site.example", "/state"), 403);
  assertEquals(await as("site.example", "/readyz"), 200);
});
