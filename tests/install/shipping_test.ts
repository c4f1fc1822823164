/** The ways to ship that docs/guides/deploy.md describes. */
import { assertMatch } from "@std/assert";
import { join } from "@std/path";
import { attempt, folder, run } from "../support/commands.ts";
import { assertCliServes, assertServes, clone, OWN_IMPORTS, SOURCES } from "./consumer.ts";

Deno.test("a vendored project runs from another folder, with an empty cache", async () => {
  const config = { imports: OWN_IMPORTS, links: ["./bulkhead"], vendor: true };
  using project = folder({ ...SOURCES, "deno.json": JSON.stringify(config) });
  using bulkhead = await clone();
  await run(["git", "clone", "--quiet", bulkhead.path, "bulkhead"], { cwd: project.path });
  const entries = ["src/app.ts", "src/main.ts", "bulkhead/server/cli/main.ts"];
  await run(["deno", "install", "--entrypoint", ...entries], { cwd: project.path });

  using machine = folder();
  const cwd = join(machine.path, "app");
  await run(["cp", "-a", project.path, cwd]);
  const where = { cwd, env: { DENO_DIR: join(machine.path, "cache") } };
  await assertServes(where, ["-A", "--cached-only"]);
  await assertCliServes(["deno", "run", "-A", "--cached-only", "@bulkhead/http/cli"], where);
});

Deno.test("deno bundle", async (t) => {
  using bulkhead = await clone();
  using project = folder({ ...SOURCES, "deno.json": JSON.stringify({ imports: OWN_IMPORTS }) });
  const where = { cwd: project.path };
  await run(["deno", "link", bulkhead.path], where);

  await t.step("of a program with Bulkhead inside says what to bundle", async () => {
    await run(["deno", "bundle", "-o", "src/whole.js", "src/main.ts"], where);
    for (const backend of ["thread", "process"]) {
      const { stderr } = await attempt(["deno", "run", "-A", "src/whole.js", backend], where);
      assertMatch(stderr, /Cannot start Workers from a bundle.* --external "@bulkhead\/http\*"/);
    }
  });
  await t.step(
    "serves with Bulkhead left out, and with the app as a bundle of its own",
    async () => {
      await run(["deno", "bundle", "-o", "src/app.js", "src/app.ts"], where);
      project.write("src/main.ts", SOURCES["src/main.ts"].replace("./app.ts", "./app.js"));
      const external = ["--external", "@bulkhead/http*"];
      await run(["deno", "bundle", ...external, "-o", "src/main.js", "src/main.ts"], where);
      await assertServes(where, ["-A"], "src/main.js");
    },
  );
});
