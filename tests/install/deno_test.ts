import { assertEquals } from "@std/assert";
import { join } from "@std/path";
import { folder, run } from "../support/commands.ts";
import {
  assertCliServes,
  assertServes,
  assertTyped,
  clone,
  OWN_IMPORTS,
  SOURCES,
  withCli,
} from "./consumer.ts";

Deno.test("deno link", async (t) => {
  using bulkhead = await clone();
  using project = folder({ ...SOURCES, "deno.json": JSON.stringify({ imports: OWN_IMPORTS }) });
  const where = { cwd: project.path };
  await run(["deno", "link", bulkhead.path], where);

  await t.step("serves", () => assertServes(where));
  await t.step("serves with the CLI", () => {
    return assertCliServes(["deno", "run", "-A", "@bulkhead/http/cli"], where);
  });
  await t.step("has types", () => assertTyped(project));
  await t.step("brings none of the peers that the tests use", () => {
    const lock = JSON.parse(Deno.readTextFileSync(join(project.path, "deno.lock")));
    assertEquals(Object.keys(lock.npm).map((name) => name.split("@")[0]), ["deno-std"]);
  });
  await t.step("serves when started from another folder, without -A", async () => {
    using elsewhere = folder();
    const flags = ["--allow-net=127.0.0.1", "--allow-read", "--allow-run", "--allow-env"];
    await assertServes({ cwd: elsewhere.path }, flags, join(project.path, "src/main.ts"));
  });
  await t.step({
    name: "serves with a configuration that only a flag names",
    ignore: Deno.build.os !== "linux",
    async fn() {
      Deno.renameSync(join(project.path, "deno.json"), join(project.path, "other.json"));
      await assertServes(where, ["-A", "--config", "other.json"]);
    },
  });
});

Deno.test("deno install -g", async (t) => {
  using bulkhead = await clone();
  using root = folder();
  const install = "deno install -g -A -n bulkhead -c deno.json server/cli/main.ts".split(" ");
  await run(install, { cwd: bulkhead.path, env: { DENO_INSTALL_ROOT: root.path } });
  // The installed command has the package's import map, and not the project's.
  using project = folder({
    ...SOURCES,
    "src/app.ts": SOURCES["src/app.ts"].replace("#greeting", "./greeting.ts"),
  });
  const command = [join(root.path, "bin/bulkhead")];
  const where = { cwd: project.path };

  await t.step("serves", () => assertCliServes(command, where));
  await t.step("serves the demo", () =>
    withCli(command, where, async (origin) => {
      assertEquals(await (await fetch(origin)).text(), "Hello from a Worker\n");
    }));
});

Deno.test("the first deno task serve downloads only the standard library", async () => {
  using bulkhead = await clone();
  using cache = folder();
  const where = { cwd: bulkhead.path, env: { DENO_DIR: cache.path } };
  await withCli(["deno", "task", "serve"], where, async (origin) => {
    assertEquals(await (await fetch(origin)).text(), "Hello from a Worker\n");
  });
  const names = (path: string) => [...Deno.readDirSync(path)].map(({ name }) => name);
  const npm = join(cache.path, "npm");
  assertEquals(names(npm).flatMap((registry) => names(join(npm, registry))), ["deno-std"]);
});
