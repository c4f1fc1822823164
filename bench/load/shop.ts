/**
 * One Hono app on each server that its owner could choose, with requests that arrive at a fixed rate
 * however slowly they are answered. It needs npm and npx, for the peer on Node 24.
 */
import { delay } from "@std/async/delay";
import { Pool } from "../../mod.ts";
import config from "../../deno.json" with { type: "json" };
import { bulkheadCli, denoServe, launch, type Running } from "../servers.ts";
import { each, stepsFor } from "./contest.ts";
import { compare, type Figures, flag, selected } from "./report.ts";
import { memory } from "./usage.ts";

const TITLE = "a Hono shop: each second 300 React pages, 600 waits of 50 ms, 5 reports of 100 ms";
const ROUTES = [
  { name: "pages", rate: 300, path: (n: number) => `/pages/${n}`, expect: "Product 39" },
  { name: "waits", rate: 600, path: (n: number) => `/orders/${n}`, expect: '"order"' },
  { name: "reports", rate: 5, path: () => `/reports/${stepsFor(100)}`, expect: '"report"' },
];

/** Each latency counts from when the request was due, so a stalled server cannot hide its stall. */
async function offer({ url }: Running, seconds: number): Promise<Figures> {
  await using pool = new Pool(url, { connections: 2000 });
  const start = performance.now();
  let inTime = 0;
  const p99s = await Promise.all(ROUTES.map(async ({ name, rate, path, expect }) => {
    const calls: Promise<number>[] = [];
    for (let n = 0; n < rate * seconds; n++) {
      const due = start + n * 1000 / rate;
      if (due > performance.now()) await delay(due - performance.now());
      calls.push(
        pool.request(path(n)).then(async (response) => {
          const text = await response.text();
          if (!text.includes(expect)) throw new Error(`${path(n)} answered ${text}`);
          if (performance.now() - start < seconds * 1000) inTime++;
          return performance.now() - due;
        }),
      );
    }
    const times = (await Promise.all(calls)).sort((a, b) => a - b);
    return [`ms at p99 of ${name}`, times[Math.ceil(times.length * 0.99) - 1]!];
  }));
  return { "requests/s": inTime / seconds, ...Object.fromEntries(p99s) };
}

async function output(command: string, args: string[], cwd: string): Promise<string> {
  const { success, stdout } = await new Deno.Command(command, { args, cwd, stderr: "inherit" })
    .output();
  if (!success) throw new Error(`${command} ${args.join(" ")} failed`);
  return new TextDecoder().decode(stdout).trim();
}

/** Installs the peer in `folder`, and returns the command that starts it. */
async function installOnNode(folder: string): Promise<string[]> {
  const pinned: Record<string, string> = config.scopes["./"];
  const names = ["hono", "react", "react-dom", "undici", "undici-thread-interceptor"];
  const packages = [...names, "@hono/node-server"].map((name) =>
    pinned[name]!.slice("npm:".length)
  );
  await output("npm", ["install", "--silent", "--prefix", folder, ...packages], folder);
  for (const file of ["shop.mjs", "shop_threads.mjs"]) {
    await Deno.copyFile(new URL(`../apps/${file}`, import.meta.url), `${folder}/${file}`);
  }
  const node = await output("npx", ["-y", "node@24", "-p", "process.execPath"], folder);
  return [node, `${folder}/shop_threads.mjs`];
}

if (selected(TITLE)) {
  Deno.env.set("NODE_ENV", "production");
  const folder = await Deno.makeTempDir();
  const onNode = await installOnNode(folder);
  stepsFor(100);
  await compare({
    title: TITLE,
    contestants: each({
      "auto": () => bulkheadCli("shop.mjs", "--isolation", "auto"),
      "exclusive": () => bulkheadCli("shop.mjs"),
      "deno serve": () => denoServe("shop.mjs"),
      "deno serve --parallel": () => denoServe("shop.mjs", "--parallel"),
      "undici-thread-interceptor": () => launch(onNode),
    }, async (server) => {
      await offer(server, 5);
      await delay(500);
      await offer(server, 2);
      return { ...await offer(server, 2 * flag("seconds", 3)), "MiB": memory(server, "peak") };
    }),
  }).finally(() => Deno.remove(folder, { recursive: true }));
}
