import { assert, assertEquals, assertMatch } from "@std/assert";
import { Client } from "../../../mod.ts";
import { eventually, held, LOCAL, project, serving, status, text } from "./util.ts";

const APP = `export default async (request) => {
  const { pathname } = new URL(request.url);
  if (pathname === "/exit") Deno.exit(1);
  if (pathname.startsWith("/broken")) throw new Error("no such table");
  if (pathname === "/caught") return new Response(null, { status: 500 });
  if (pathname === "/report") Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
  return new Response(await request.text());
};`;

const word = (n: number) =>
  `k${[...String(n)].map((digit) => "aeioubdlmr"[+digit] + "a").join("")}`;
const samples = async (admin: string, name: string) =>
  (await text(`${admin}/metrics`)).split("\n").filter((line) => line.startsWith(`bulkhead_${name}`))
    .map((line) => line.slice(line.indexOf("{")).replace('pool="app.ts",', ""));

Deno.test("the admin lists each route with its lane and figures, and the latest errors", async () => {
  await using files = await project({
    "app.ts": APP,
    "bulkhead.config.ts": `export default { app: "app.ts", workers: { isolation: "auto" } };`,
  });
  await using cli = await serving([...LOCAL, "--admin", "0"], files);
  for (const path of ["/exit", "/report", "/caught"]) await status(cli.url + path);
  for (let id = 0; id < 30; id++) {
    await Promise.all([cli.text(`/orders/${id}`), status(`${cli.url}/broken/${id}?token=secret`)]);
  }
  const open = held(`${cli.url}/upload`);
  const state = await eventually(async () => {
    const state = JSON.parse(await text(`${cli.admin}/state`));
    return state.running.length > 0 && state;
  });
  await open.release();

  const routes = Object.fromEntries(state.routes.map((row) => [row.route, row]));
  const lanes = ["GET /exit", "GET /report", "GET /orders/*"].map((name) => routes[name].lane);
  assertEquals(lanes, ["exclusive", "exclusive", "shared"]);
  assertEquals([routes["GET /exit"].crashes, routes["POST /upload"].workers], [1, 1]);
  assert(routes["GET /report"].blocking > 0 && routes["GET /report"].p99 >= 600);
  assert(routes["GET /orders/*"].rate > 0);

  assertEquals(state.errors.map(({ route, count }) => [route, count]), [
    ["GET /broken/*", 30],
    ["GET /caught", 1],
    ["GET /exit", 1],
  ]);
  assertMatch(state.errors[0].message, /^GET \/broken\/29 failed: Error: no such table$/);
  assert(Date.now() >= state.errors[0].time && state.errors[0].time >= state.errors[2].time);

  await cli.reload();
  await cli.text("/orders/1");
  assertMatch(
    (await samples(cli.admin, "route_requests")).join(),
    /\/orders\/\*",status="2xx"} \d/,
  );
  assertMatch((await samples(cli.admin, "route_blocked")).join(), /route="[^"]+"} 0\.[56]/);
  const counts = await samples(cli.admin, "route_requests");
  assertEquals(counts.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0), 65);
});

Deno.test("metrics show no id, token or name from a path, and no client can raise their bound", async () => {
  await using files = await project({
    "app.ts": APP,
    "bulkhead.config.ts": `export default { app: "app.ts", workers: {
      route: (request) => request.headers.get("x-name") ?? undefined } };`,
  });
  await using cli = await serving([...LOCAL, "--admin", "0"], files);
  await using client = new Client(cli.url, { pipelining: 25 });
  const often = (path: string, headers = {}) =>
    Promise.all(Array.from({ length: 25 }, async () => {
      await (await client.request(path, { headers })).text();
    }));
  const labels = async () =>
    (await samples(cli.admin, "route_crashes")).map((line) => /route="(.*)"/.exec(line)![1]).sort();

  for (const secret of [crypto.randomUUID(), "4711", "sk_Zx9QwLp", "xkcdqwrt"]) {
    await often(`/reset/${secret}`);
  }
  for (let user = 0; user < 20; user++) await often(`/users/${word(user)}`);
  assertEquals(await labels(), ["/reset/*", "/users/*", "_OTHER"]);

  for (let name = 0; name < 230; name++) await often("/", { "x-name": word(name) });
  assertEquals((await labels()).length, 200);
});

Deno.test("requests that are refused before any layer are counted", async () => {
  await using files = await project({
    "app.ts": APP,
    "bulkhead.config.ts": `export default { app: "app.ts", maxBody: 10, maxInFlight: 1 };`,
  });
  await using cli = await serving([...LOCAL, "--admin", "0"], files);
  const idle = () =>
    eventually(async () => JSON.parse(await text(`${cli.admin}/state`)).inFlight === 0);
  assertEquals(await status(cli.url, { method: "POST", body: "x".repeat(11) }), 413);
  await idle();
  await using client = new Client(cli.url);
  await (await client.request("/", { headers: { host: "a b" } })).text();
  const open = held(cli.url);
  await eventually(async () => JSON.parse(await text(`${cli.admin}/state`)).inFlight === 1);
  assertEquals(await status(cli.url), 503);
  cli.signal("SIGTERM");
  await eventually(async () => await text(`${cli.admin}/readyz`) === "draining\n");
  assertEquals(await status(cli.url), 503);
  const reasons = ["bad_target", "max_body", "max_in_flight", "draining"];
  assertEquals(await samples(cli.admin, "refused"), reasons.map((why) => `{reason="${why}"} 1`));
  await open.release();
  assertEquals(await cli.exited, 0);
});
