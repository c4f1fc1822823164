/** Production builds of the apps in projects/, for the tests here and for the benchmarks. */
import { DELIMITER, dirname, join } from "@std/path";
import { tmpdir } from "node:os";
import { createHash } from "node:crypto";
import { cpSync } from "node:fs";
import { ROOT, run } from "../support/commands.ts";

/** What each framework tells its users to run, from the project's folder. */
export const ENTRIES = {
  next: ".next/standalone/server.js",
  sveltekit: "build/index.js",
  nuxt: ".output/server/index.mjs",
  nest: "dist/main.js",
};

export type Framework = keyof typeof ENTRIES;

export interface Build {
  /** The project's folder, outside the checkout. */
  dir: string;
  /** The absolute path of the server's module. */
  entry: string;
}

const PROJECTS = join(ROOT, "tests/frameworks/projects");
const NO_TELEMETRY = { NEXT_TELEMETRY_DISABLED: "1", NUXT_TELEMETRY_DISABLED: "1" };

/** Builds the app, unless a build of the same sources is there. Every app has a page at /cards. */
export async function build(name: Framework): Promise<Build> {
  // SvelteKit needs a later Node than a machine may have.
  const PATH = dirname(await node24()) + DELIMITER + Deno.env.get("PATH");
  const dir = await prepared(name, async (cwd) => {
    const where = { cwd, env: { PATH, ...NO_TELEMETRY } };
    await run(["npm", "ci", "--ignore-scripts"], where);
    await run(["npm", "run", "build"], where);
    // Next leaves this step to its users.
    if (name !== "next") return;
    const assets = ".next/static";
    cpSync(join(cwd, assets), join(cwd, ".next/standalone", assets), { recursive: true });
  });
  return { dir, entry: join(dir, ENTRIES[name]) };
}

/** The path of a Node 24 binary. */
export async function node24(): Promise<string> {
  const dir = await prepared("node", (cwd) => run(["npm", "ci"], { cwd }));
  return join(dir, "node_modules/node/bin/node");
}

/** The environment in which a build listens there. The frameworks differ in the host's name. */
export function listeningOn(port: number | string): Record<string, string> {
  return { PORT: `${port}`, HOST: "127.0.0.1", HOSTNAME: "127.0.0.1", NODE_ENV: "production" };
}

/** A copy of a project in which `prepare` has run. Its name has a hash of the sources. */
async function prepared(name: string, prepare: (dir: string) => Promise<unknown>): Promise<string> {
  const source = join(PROJECTS, name);
  const hash = createHash("sha256");
  for (const file of filesIn(source)) {
    hash.update(file.slice(source.length)).update(Deno.readFileSync(file));
  }
  const builds = join(Deno.realPathSync(tmpdir()), `bulkhead-frameworks-${Deno.uid()}`);
  const dir = join(builds, `${name}-${hash.digest("hex").slice(0, 12)}`);
  const mark = join(dir, ".prepared");
  if (await Deno.stat(mark).catch(() => false)) return dir;
  cpSync(source, dir, { recursive: true });
  await prepare(dir);
  Deno.writeTextFileSync(mark, "");
  return dir;
}

function filesIn(dir: string): string[] {
  return [...Deno.readDirSync(dir)]
    .flatMap(({ name, isDirectory }) => isDirectory ? filesIn(join(dir, name)) : join(dir, name))
    .sort();
}
