import { DatabaseSync } from "node:sqlite";
import { assertEquals, assertMatch } from "@std/assert";
import { LOCAL, MAIN, project, serving } from "../cli/util.ts";
import { answers } from "../harness.ts";
import { running } from "./util.ts";

Deno.test("a locked SQLite file names its mend once, even if the app catches the error", async () => {
  await using site = await running(`
    import { DatabaseSync } from "node:sqlite";
    const db = new DatabaseSync(import.meta.dirname + "/a.db");
    db.exec("create table t (n unique); insert into t values (0)");
    export default (request) => {
      try {
        return Response.json(db.prepare("insert into t values (?)").run(+request.url.at(-1)).changes);
      } catch (error) {
        return new Response(error.message, { status: 409 });
      }
    };`);
  await answers(site, "/1", 200, "1");
  await answers(site, "/0", 409, "UNIQUE constraint failed: t.n");
  assertEquals(site.lines, []);
  using other = new DatabaseSync(`${site.files.dir}/a.db`);
  other.exec("begin immediate");
  for (const path of ["/2", "/3"]) await answers(site, path, 409, "database is locked");
  assertEquals(site.lines.map((line) => line.includes("{ timeout: 5000 }")), [true]);
});

Deno.test("Deno.cron is warned of once", async () => {
  await using files = await project({
    "app.ts": `Deno.cron("digest", "0 0 1 1 *", () => {}); export default () => new Response();`,
  });
  const deno = ["run", "-A", "--unstable-cron", MAIN];
  await using cli = await serving(["app.ts", ...LOCAL], { ...files, deno });
  assertEquals(await cli.stop(), 0);
  assertEquals(
    cli.said.stderr.match(/Deno\.cron\("digest"\) fires once in each Worker/g).length,
    1,
  );
});

Deno.test("Deno.cron in a module that the config file imports is set up once, across reloads", async () => {
  await using files = await project({
    "jobs.ts": `Deno.cron("digest", "0 0 1 1 *", () => {}); console.log("Scheduled");`,
    "bulkhead.config.ts": `import "./jobs.ts"; export default { app: "./app.ts" };`,
    "app.ts": `export default () => new Response();`,
  });
  await using cli = await serving([...LOCAL, "--unstable-cron"], files);
  assertMatch(await cli.reload(), /^Reloaded/);
  assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
  assertEquals(cli.said.stdout.match(/Scheduled/g).length, 1);
});
