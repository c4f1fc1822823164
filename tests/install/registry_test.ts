/** What `deno publish` would upload, served from loopback as a registry and as plain URLs. */
import { assert, assertEquals } from "@std/assert";
import { toFileUrl } from "@std/path";
import { attempt, folder, projectFiles, read, run } from "../support/commands.ts";
import { assertCliServes, assertServes, clone, OWN_IMPORTS, SOURCES, withCli } from "./consumer.ts";

const { name, version, exports, imports } = JSON.parse(read("deno.json"));
const BASE = `/${name}/${version}`;

/** Publishing writes the import map into the source. Here it is the map that needs no JSR. */
function published(path: string): string {
  return read(path).replace(/"(@std\/[^"]+)"(?=[;)])/g, (_, name) => `"${imports[name]}"`);
}

async function registry(paths: string[]) {
  const files = new Map<string, string>();
  const manifest = {};
  for (const path of paths) {
    const text = published(path);
    const bytes = new TextEncoder().encode(text);
    const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toHex();
    manifest[`/${path}`] = { size: bytes.length, checksum: `sha256-${hash}` };
    files.set(`${BASE}/${path}`, text);
  }
  const versions = { [version]: { createdAt: "2020-01-01T00:00:00Z" } };
  files.set(`/${name}/meta.json`, JSON.stringify({ latest: version, versions }));
  files.set(`${BASE}_meta.json`, JSON.stringify({ manifest, exports }));
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { pathname } = new URL(request.url);
    const type = pathname.endsWith(".ts") ? "text/typescript" : "application/json";
    const status = files.has(pathname) ? 200 : 404;
    return new Response(files.get(pathname), { status, headers: { "content-type": type } });
  });
}

Deno.test("what is published", async (t) => {
  using bulkhead = await clone();
  const dryRun = await attempt(["deno", "publish", "--dry-run"], { cwd: bulkhead.path });
  const report = dryRun.stdout + dryRun.stderr;
  assert(dryRun.success, report);
  const root = `${toFileUrl(bulkhead.path)}/`;
  const paths = [...report.matchAll(/^\s+(file:\S+) \(/gm)].map(([, url]) => url.replace(root, ""));

  await t.step("is the source, the demo and no more", async () => {
    const wanted =
      /^((client|pipeline|server)\/.*\.ts|mod\.ts|examples\/demo\.ts|deno\.json|LICENSE|README\.md)$/;
    assertEquals(paths.sort(), (await projectFiles()).filter((path) => wanted.test(path)).sort());
  });
  await t.step("draws no warning but for the import() of users' modules", () => {
    const kinds = new Set([...report.matchAll(/^warning\[(.*?)\]/gm)].map(([, kind]) => kind));
    kinds.delete("unanalyzable-dynamic-import");
    assertEquals([...kinds], []);
  });

  const server = await registry(paths);
  let stopped: Promise<void> | undefined;
  await using _ = { [Symbol.asyncDispose]: () => stopped ?? server.shutdown() };
  const origin = `http://127.0.0.1:${server.addr.port}`;
  // A cache of its own, so that nothing of this registry stays behind.
  using cache = folder();
  const env = { JSR_URL: origin, DENO_DIR: cache.path };

  await t.step("starts Workers from URLs", async () => {
    const urls = Object.entries<string>(exports)
      .map(([subpath, file]) => [name + subpath.slice(1), origin + BASE + file.slice(1)]);
    const config = { imports: { ...OWN_IMPORTS, ...Object.fromEntries(urls) } };
    using project = folder({ ...SOURCES, "deno.json": JSON.stringify(config) });
    await assertServes({ cwd: project.path, env: { DENO_DIR: cache.path } });
  });

  using project = folder({ ...SOURCES, "deno.json": JSON.stringify({ imports: OWN_IMPORTS }) });
  const where = { cwd: project.path, env };
  await run(["deno", "add", `jsr:${name}`], where);
  const cli = ["deno", "run", "-A", `jsr:${name}/cli`];

  await t.step("starts Workers from a registry", () => assertServes(where));
  await t.step("needs no permission to start a thread from the package's files", async () => {
    const flags = ["--no-prompt", "--allow-net=127.0.0.1", "--allow-read=."];
    await run(["deno", "run", ...flags, "src/main.ts", "thread"], where);
  });
  await t.step("serves with the CLI", () => assertCliServes(cli, where));
  await t.step("serves the demo", () =>
    withCli(cli, where, async (origin) => {
      assertEquals(await (await fetch(origin)).text(), "Hello from a Worker\n");
    }));
  await t.step("needs no registry after deno cache", async () => {
    using fresh = folder();
    const where = { cwd: project.path, env: { ...env, DENO_DIR: fresh.path } };
    await run(["deno", "cache", "src/main.ts", "src/app.ts"], where);
    await (stopped = server.shutdown());
    await assertServes(where, ["-A", "--cached-only"]);
  });
});
