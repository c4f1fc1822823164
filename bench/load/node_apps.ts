/** Node apps through the CLI, beside the same apps on plain Deno. It needs wrk and npm. */
import { fromFileUrl } from "@std/path";
import { build, listeningOn } from "../../tests/frameworks/builds.ts";
import { bulkheadCli, launch, type Running } from "../servers.ts";
import { each } from "./contest.ts";
import { compare, flag, selected } from "./report.ts";
import { cpuTime } from "./usage.ts";
import { measure, SECONDS, wrk } from "./wrk.ts";

const here = (path: string) => fromFileUrl(import.meta.resolve(path));
const DENO = [Deno.execPath(), "run", "-A"];
const PAGE = "<p>A sturdy thing.</p>\n".repeat(214).slice(0, 4915).repeat(10);
/** Node's own HTTP code takes seconds to get hot, and a framework's too. */
const WARM_UP = flag("warm-up", 8);

for (
  const [title, path, expect] of [
    ["node:http, hello", "/", "hello"],
    ["node:http, a page of 48 KB in ten writes", "/page", PAGE],
    ["node:http, that page with a wait for each write", "/awaited", PAGE],
  ] as const
) {
  await compare({
    title: `${title}, 16 clients`,
    contestants: each({
      "auto": () => bulkheadCli("node_http.mjs", "--isolation", "auto"),
      "plain Deno": () => launch([...DENO, here("../apps/node_http.mjs")]),
    }, async (server) => {
      await wrk(server.url + path, { connections: 16, seconds: WARM_UP });
      const { rate, cpu } = await measure(server, path, { connections: 16, expect });
      return { "requests/s": rate, "µs of CPU for each request": cpu };
    }),
  });
}

const SVELTEKIT = "a SvelteKit page, two shared Workers beside two plain processes, 16 clients";
if (selected(SVELTEKIT)) {
  const { entry } = await build("sveltekit");
  const start = (...args: string[]) => {
    using probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const env = Object.entries(listeningOn(probe.addr.port)).map((pair) => pair.join("="));
    return launch(["env", ...env, ...DENO, ...args]);
  };
  await compare({
    title: SVELTEKIT,
    contestants: {
      "shared": async () => {
        const flags = ["--isolation", "shared", "--workers", "2"];
        await using server = await start(here("../../server/cli/main.ts"), entry, ...flags);
        return await measurePages([server]);
      },
      "plain Deno": async () => {
        await using first = await start(entry);
        await using second = await start(entry);
        return await measurePages([first, second]);
      },
    },
  });
}

/** The clients are divided among the servers. */
async function measurePages(servers: Running[]) {
  const load = (seconds: number) =>
    Promise.all(
      servers.map(({ url }) => wrk(`${url}/cards`, { connections: 16 / servers.length, seconds })),
    );
  const used = () => servers.reduce((sum, server) => sum + cpuTime(server), 0);
  await load(WARM_UP);
  const before = used();
  const results = await load(SECONDS);
  const total = (key: "rate" | "requests") => results.reduce((sum, one) => sum + one[key], 0);
  return {
    "requests/s": total("rate"),
    "µs of CPU for each request": (used() - before) / total("requests"),
  };
}
