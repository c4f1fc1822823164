/** Production builds of Next.js and SvelteKit, beside a plain process for each core. It needs wrk and npm. */
import { delay } from "@std/async/delay";
import { fromFileUrl } from "@std/path";
import { build, type Framework, listeningOn, node24 } from "../../tests/frameworks/builds.ts";
import type { Running } from "../servers.ts";
import { compare, type Figures, flag, selected } from "./report.ts";
import { cpuTime, memory } from "./usage.ts";
import { SECONDS, wrk } from "./wrk.ts";

const here = (path: string) => fromFileUrl(import.meta.resolve(path));
const DENO = [Deno.execPath(), "run", "-A"];
const PLAIN = [...DENO, "--unstable-detect-cjs"];
const CLI = [...DENO, here("../../server/cli/main.ts")];
const CORES = navigator.hardwareConcurrency;

/** Frameworks word their first line differently, so this waits for the port, and then for quiet. */
async function start([command, ...args]: string[]): Promise<Running> {
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  probe.close();
  const child = new Deno.Command(command!, {
    args,
    env: listeningOn(probe.addr.port),
    stdout: "null",
  })
    .spawn();
  const server = {
    url: `http://127.0.0.1:${probe.addr.port}`,
    child,
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await child.status;
    },
  };
  const listens = () =>
    Deno.connect({ hostname: "127.0.0.1", port: probe.addr.port }).then(
      (socket) => (socket.close(), true),
      () => false,
    );
  for (let tries = 0, used = -Infinity; tries < 300; tries++) {
    if (await listens() && cpuTime(server) - used <= 10_000) return server;
    used = cpuTime(server);
    await delay(100);
  }
  await server[Symbol.asyncDispose]();
  throw new Error(`${args.join(" ")} did not start`);
}

function contestant(command: string[], count: number, run: (all: Running[]) => Promise<Figures>) {
  return async () => {
    await using stack = new AsyncDisposableStack();
    const servers = [];
    while (servers.length < count) servers.push(stack.use(await start(command)));
    return await run(servers);
  };
}

/** The 16 clients are divided among the servers. A framework's code takes many seconds to get hot. */
async function steady(servers: Running[]): Promise<Figures> {
  const sum = (of: (server: Running) => number) => servers.reduce((all, one) => all + of(one), 0);
  const load = async (seconds: number) => {
    const connections = Math.ceil(16 / servers.length);
    const all = servers.map(({ url }) => wrk(`${url}/cards`, { connections, seconds }));
    return (await Promise.all(all)).reduce((total, { rate }) => total + rate, 0);
  };
  await load(flag("warm-up", 12));
  const before = sum(cpuTime);
  const rate = await load(2 * SECONDS);
  return {
    "requests/s": rate,
    "ms of CPU for each request": (sum(cpuTime) - before) / 1000 / (rate * 2 * SECONDS),
    "MiB": sum((server) => memory(server, "peak")),
  };
}

async function burst([server]: Running[]): Promise<Figures> {
  const from = performance.now();
  await Promise.all(Array.from({ length: 50 }, async () => {
    const page = await (await fetch(`${server!.url}/cards`)).text();
    if (!page.includes("/cards/99")) throw new Error(`Got ${page}`);
  }));
  return { "ms for the slowest": performance.now() - from };
}

for (
  const [name, title] of [["next", "Next.js"], ["sveltekit", "SvelteKit"]] as [Framework, string][]
) {
  const titles = [`${title}: a page of 100 cards, 16 clients`, `${title}: 50 requests from cold`];
  if (!titles.some(selected)) continue;
  const { entry } = await build(name);
  const cluster = [await node24(), here("../apps/cluster.cjs"), entry];
  await compare({
    title: titles[0]!,
    contestants: {
      "auto": contestant([...CLI, entry, "--isolation", "auto"], 1, steady),
      "exclusive": contestant([...CLI, entry], 1, steady),
      "plain processes": contestant([...PLAIN, entry], CORES, steady),
      ...name === "next" && { "node:cluster": contestant(cluster, 1, steady) },
    },
  });
  if (name !== "next") continue;
  await compare({
    title: titles[1]!,
    contestants: {
      "exclusive": contestant([...CLI, entry], 1, burst),
      "plain Deno": contestant([...PLAIN, entry], 1, burst),
    },
  });
}
