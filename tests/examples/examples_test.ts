import { assert, assertEquals, assertMatch } from "@std/assert";
import { pipeline, Pool, requestId, serve, timeout } from "../../mod.ts";
import {
  eventually,
  launch,
  LOCAL,
  project,
  ROOT,
  serving,
  status,
  text,
} from "../server/cli/util.ts";
import { FULL_RUN_ONLY } from "../support/matrix.ts";

const example = (name: string) => [...LOCAL, "--config", `examples/${name}/bulkhead.config.ts`];
const json = (value: unknown) => ({
  method: "POST",
  headers: { "content-type": "application/json" },
  body: JSON.stringify(value),
});

Deno.test("round_trip: each word comes back before the next is sent", async () => {
  await using run = launch([], { deno: ["run", "-A", "examples/round_trip.ts"] });
  assertEquals(await run.exited, 0, run.said.all);
  assertEquals(run.said.all, "sent one\ngot  one\nsent two\ngot  two\nsent three\ngot  three\n");
});

Deno.test("an upload streams through a pipeline and a Pool to serve(), and back", async () => {
  await using server = await serve(`${ROOT}/examples/demo.ts`, { hostname: "127.0.0.1", port: 0 });
  await using api = pipeline().use(timeout(60_000)).use(requestId()).to(new Pool(server.url));
  const [size, chunks] = [65_521, 512];
  let sent = 0, received = 0, sentAtFirstByte: number | undefined;
  const body = new ReadableStream({
    pull: (to) => sent < chunks ? to.enqueue(new Uint8Array(size).fill(sent++)) : to.close(),
  });
  for await (const chunk of (await api.fetch("/echo", { method: "POST", body })).body!) {
    sentAtFirstByte ??= sent;
    assert(chunk.every((byte) => byte === Math.floor(received++ / size) % 256));
  }
  assertEquals(received, size * chunks);
  assert(sentAtFirstByte! < chunks);
});

Deno.test(
  "sqlite: the API reads and writes while reports fill their pool",
  FULL_RUN_ONLY,
  async () => {
    await using files = await project();
    const env = { DATABASE: `${files.dir}/orders.db` };
    await using cli = await serving([...example("sqlite"), "--admin", "0"], { env });
    assertEquals(await status(`${cli.url}/orders/0`), 404);
    assertEquals(await status(`${cli.url}/orders`, json({ customer: "north", cents: -1 })), 400);

    let finished = 0;
    const reports = [1, 2, 3].map(() => cli.text("/reports/ranking").finally(() => finished++));
    await eventually(async () =>
      (await text(`${cli.admin}/metrics`)).includes('queued_requests{pool="reports.ts"} 1')
    );
    const created = await fetch(`${cli.url}/orders`, json({ customer: "north", cents: 20_000 }));
    const order = { id: 4001, customer: "north", cents: 20_000 };
    assertEquals([created.status, await created.json()], [201, order]);
    assertEquals(JSON.parse(await cli.text(created.headers.get("location")!)), order);
    assert(finished < 3);
    for (const report of await Promise.all(reports)) assertEquals(JSON.parse(report).length, 10);
    assertEquals([await cli.stop(), cli.said.stderr.includes(" error ")], [0, false]);
  },
);

Deno.test("sqlite: ten writers at once lose no order", async () => {
  await using files = await project();
  await using cli = await serving(example("sqlite"), { env: { DATABASE: `${files.dir}/a.db` } });
  const writers = Array.from({ length: 10 }, async () => {
    const ids = [];
    while (ids.length < 20) {
      ids.push(JSON.parse(await text(`${cli.url}/orders`, json({ customer: "a", cents: 1 }))).id);
    }
    return ids;
  });
  const wanted = Array.from({ length: 200 }, (_, n) => 4001 + n);
  assertEquals((await Promise.all(writers)).flat().sort(), wanted);
});

Deno.test("gateway: it balances, retries, passes over a dead upstream, and breaks", async () => {
  let failures = 0, calls = 0;
  const upstream = (name: string) =>
    Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => (calls++, new Response(name, { status: failures-- > 0 ? 503 : 200 })),
    );
  await using a = upstream("a"), b = upstream("b");
  const UPSTREAMS = [a, b].map(({ addr }) => `http://127.0.0.1:${addr.port}`).join();
  await using cli = await serving(example("gateway"), { env: { UPSTREAMS } });
  const answers = async (count: number) => {
    const all = new Set<string>();
    while (count-- > 0) all.add(await cli.text());
    return [...all].sort();
  };
  assertEquals(await answers(50), ["a", "b"]);
  [failures, calls] = [2, 0];
  assertEquals([await status(cli.url), calls], [200, 3]);
  await a.shutdown();
  assertEquals(await answers(20), ["b"]);

  [failures, calls] = [Infinity, 0];
  await answers(2);
  const refused = await fetch(cli.url);
  assertMatch(await refused.text(), /circuit/i);
  assertEquals([refused.status, refused.headers.has("retry-after"), calls], [503, true, 5]);
});

Deno.test("events: every subscriber gets every event, and a stop ends the streams whole", async () => {
  await using cli = await serving(example("events"));
  const streams = await Promise.all(Array.from({ length: 300 }, () => fetch(`${cli.url}/news`)));
  const heard = streams.map(async ({ body }) => {
    let all = "";
    for await (const chunk of body!.values({ preventCancel: true })) {
      if ((all += new TextDecoder().decode(chunk)).match(/^data:/gm)?.length === 2) break;
    }
    return [...all.matchAll(/^data: ?(.*)/gm)].map(([, data]) => data).sort().join();
  });
  for (const body of ["one", "two"]) {
    assertEquals(await status(`${cli.url}/news`, { method: "POST", body }), 202);
  }
  assertEquals([...new Set(await Promise.all(heard))], ["one,two"]);
  const ended = streams.map(({ body }) => body!.pipeTo(new WritableStream()));
  assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
  await Promise.all(ended);
});

Deno.test("hono: the moved route keeps the app's middleware, and stalls no other", async () => {
  const deno = ["run", "-A", "examples/hono/main.ts"];
  await using app = await serving([], { deno, env: { PORT: "0" } });
  const moved = await fetch(`${app.url}primes?below=1000`);
  assertEquals(await moved.json(), { below: 1000, count: 168 });
  assertEquals(moved.headers.get("x-served-by"), "hono");

  const leave = new AbortController();
  const heavy = status(`${app.url}primes?below=30000000`, leave).catch(() => "unfinished");
  for (let n = 0; n < 20; n++) assertEquals(await app.text(`hello/${n}`), `Hello, ${n}\n`);
  leave.abort();
  assertEquals(await heavy, "unfinished");
});
