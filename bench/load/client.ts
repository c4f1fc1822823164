/**
 * The client beside Deno's `fetch` and undici on Node 24, against nginx. It needs nginx and npx.
 *
 * `deno run -A bench/load/client.ts [words of a title] [--rounds=3] [--seconds=2]`
 */
import { fileURLToPath } from "node:url";
import { nginx } from "../../tests/interop/programs.ts";
import { measure } from "./client_measure.ts";
import type { Job } from "./client_run.ts";
import { compare, type Figures, flag } from "./report.ts";

const RUN = fileURLToPath(new URL("./client_run.ts", import.meta.url));

await import("undici");
const undici = import.meta.resolve("undici");
const node = Deno.env.get("NODE")?.split(" ") ?? ["npx", "-y", "node@24"];
await using server = await nginx(`location = / { return 200 "hello"; }`);
await Deno.writeTextFile(`${server.dir}/big`, "");
await Deno.truncate(`${server.dir}/big`, 2 ** 30);
// Read once, so that no contestant pays for filling the page cache.
await (await Deno.open(`${server.dir}/big`)).readable.pipeTo(new WritableStream());

async function row(title: string, clients: Job["client"][], changes: Partial<Job> = {}) {
  const duration = flag("seconds", 2) * 1000;
  const job = {
    origin: server.plain,
    ca: server.certs.ca,
    pipelining: 1,
    undici,
    duration,
    ...changes,
  };
  const contestants = Object.fromEntries(clients.map((client) => {
    const runtime = client.startsWith("undici") ? node : [Deno.execPath(), "run", "-A"];
    return [client, () => measure<Figures>([...runtime, RUN, JSON.stringify({ ...job, client })])];
  }));
  await compare({ title, contestants });
}

const BESIDE_FETCH: Job["client"][] = ["Pool.request", "Deno's fetch"];
const OF_A_REQUEST: Job["client"][] = ["Agent.fetch of a Request", "Deno's fetch of a Request"];
const DISPATCH: Job["client"][] = ["Pool.dispatch", "undici dispatch"];

await row("request, 50 connections", [...BESIDE_FETCH, "undici request"]);
await row("request, pipelined ten deep", ["Pool.request", "undici request"], { pipelining: 10 });
await row("dispatch, 50 connections", DISPATCH);
await row("dispatch, pipelined ten deep", DISPATCH, { pipelining: 10 });
await row("Pool.fetch, 50 connections", ["Pool.fetch", "Deno's fetch"]);
await row("Agent.fetch, 50 connections", ["Agent.fetch", "Deno's fetch"]);
await row("fetch of a Request, as SDKs call it", OF_A_REQUEST);
await row("POST of 1 KiB of JSON, as a URL with options", ["Agent.fetch", "Deno's fetch"], {
  post: true,
});
await row("POST of 1 KiB of JSON, as a Request", OF_A_REQUEST, { post: true });
await row("TLS, 50 connections", BESIDE_FETCH, { origin: server.tls });
await row("HTTP/2, 50 streams", BESIDE_FETCH, { origin: server.h2 });
await row("1 GiB download", BESIDE_FETCH, { duration: undefined });
await row("1 GiB over TLS", BESIDE_FETCH, { duration: undefined, origin: server.tls });
await row("1 GiB over HTTP/2", BESIDE_FETCH, { duration: undefined, origin: server.h2 });
