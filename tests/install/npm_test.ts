import { assert, assertEquals } from "@std/assert";
import { join, toFileUrl } from "@std/path";
import { folder, run } from "../support/commands.ts";
import {
  assertCliServes,
  assertServes,
  assertTyped,
  clone,
  OWN_IMPORTS,
  SOURCES,
} from "./consumer.ts";

async function assertInstalls(t: Deno.TestContext, source: string, isThorough = false) {
  const manifest = JSON.stringify({ type: "module", imports: OWN_IMPORTS });
  using project = folder({ ...SOURCES, "package.json": manifest });
  const where = { cwd: project.path };
  await run(["npm", "install", "--no-audit", "--no-fund", source], where);

  await t.step("serves", () => assertServes(where));
  await t.step("serves with the CLI", () => {
    return assertCliServes([join(project.path, "node_modules/.bin/bulkhead")], where);
  });
  await t.step("serves with the CLI, as Deno names it", () => {
    return assertCliServes(["deno", "run", "-A", "npm:@bulkhead/http/cli"], where);
  });
  await t.step("serves with the CLI when that has to start itself again", async () => {
    project.write(".env", "A=1");
    await assertCliServes([join(project.path, "node_modules/.bin/bulkhead"), "--env-file"], where);
  });
  if (isThorough) {
    await t.step("passes the runner's own tests", async () => {
      const env = { BULKHEAD_NODE_MODULES: join(project.path, "node_modules") };
      const flags = ["-A", "--parallel", "--lock=deno.lock", "--no-check"];
      await run(["deno", "test", ...flags, "tests/server/cli"], { env });
    });
  }
  await t.step("has types", () => assertTyped(project));
  await t.step("brings only the build of @std", () => {
    const names = [...Deno.readDirSync(join(project.path, "node_modules"))].map(({ name }) => name);
    assertEquals(names.filter((name) => !name.startsWith(".")).sort(), ["@bulkhead", "deno-std"]);
  });
}

Deno.test("the tarball of npm pack", async (t) => {
  using bulkhead = await clone();
  const packed = await run(["npm", "pack", "--json"], { cwd: bulkhead.path });
  const [{ filename, files }] = JSON.parse(packed);

  await t.step("holds built modules only, and no path of the checkout", () => {
    const wanted = /^(dist\/.*\.(js|d\.ts)|dist\/deno\.json|package\.json|LICENSE|README\.md)$/;
    assertEquals(files.filter(({ path }) => !wanted.test(path)), []);
    for (const { path } of files) {
      assert(!Deno.readTextFileSync(join(bulkhead.path, path)).includes(bulkhead.path), path);
    }
  });
  await assertInstalls(t, join(bulkhead.path, filename), true);
});

Deno.test("npm install from git", async (t) => {
  using bulkhead = await clone();
  await assertInstalls(t, `git+${toFileUrl(bulkhead.path)}`);
});
