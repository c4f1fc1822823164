/** Entries as Node's users start them. */
import { assertEquals } from "@std/assert";
import { BACKENDS } from "../harness.ts";
import { ALONE, inPairs, project, refuses, serving } from "./util.ts";

const listens = (text: string) => `createServer((_, res) => res.end(${text})).listen(3000);`;
const manifest = (name: string, more = {}) => JSON.stringify({ name, version: "1.0.0", ...more });

Deno.test("a package's command is served by its path, by its link and as npm:NAME", async () => {
  const dependencies = { tool: "1", "@scope/modern": "1", "app": "1" };
  await using files = await project({
    "package.json": JSON.stringify({ dependencies }),
    "bin/www": `#!/usr/bin/env node\nrequire("http").${listens('"www"')}`,
    "node_modules/word/package.json": manifest("word"),
    "node_modules/word/index.js": `module.exports = "word";`,
    "node_modules/tool/package.json": manifest("tool", {
      bin: { other: "other.js", tool: "bin/tool.js" },
      dependencies: { word: "1" },
    }),
    "node_modules/tool/index.js": "exports.embed = () => {};",
    "node_modules/tool/other.js": `require("http").${listens('"other"')}`,
    "node_modules/tool/bin/tool.js": `#!/usr/bin/env node
      if (require.main === module) require("http").${listens('require("word") + process.argv[2]')}`,
    "node_modules/@scope/modern/package.json": manifest("@scope/modern", {
      type: "module",
      exports: "./lib/index.js",
      bin: { serve: "cli.js" },
    }),
    "node_modules/@scope/modern/lib/index.js": "export const embed = 1;",
    "node_modules/@scope/modern/cli.js": `import { createServer } from "node:http";
      import word from "word"; ${listens('"modern " + word')}`,
    "node_modules/app/package.json": manifest("app", { type: "module", bin: "cli.js" }),
    "node_modules/app/index.js": `export default () => new Response("export");`,
  });
  await Deno.mkdir(`${files.dir}/node_modules/.bin`);
  await Deno.symlink("../tool/bin/tool.js", `${files.dir}/node_modules/.bin/tool`);
  await inPairs([
    ["node_modules/tool/bin/tool.js", "words"],
    ["node_modules/.bin/tool", "words"],
    ["npm:tool", "words"],
    ["npm:tool@1/other", "other"],
    ["node_modules/@scope/modern/cli.js", "modern word"],
    ["npm:@scope/modern", "modern word"],
    ["npm:app", "export"],
    ["bin/www", "www"],
  ], async ([entry, wanted]) => {
    await using cli = await serving([entry, ...ALONE, "--", "s"], files);
    assertEquals([entry, await cli.text(), cli.said.stderr], [entry, wanted, ""]);
  });
});

for (const backend of BACKENDS) {
  Deno.test(`${backend}: an app that forks with node:cluster is refused, and starts no child`, async () => {
    await using files = await project({
      "app.mjs": `import cluster from "node:cluster";
        if (cluster.isPrimary) try { cluster.fork(); } catch { console.log("caught"); }
        else console.log("child");`,
    });
    const args = ["app.mjs", ...ALONE, "--backend", backend];
    const { stdout } = await refuses(
      args,
      files,
      /cluster\.fork\(\), but Bulkhead starts .*--workers/,
    );
    assertEquals(stdout, "");
  });
}
