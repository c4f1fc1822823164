import { assertEquals } from "@std/assert";
import { launch, LOCAL, project, serving, text } from "../cli/util.ts";
import { answers, BACKENDS } from "../harness.ts";
import { running } from "./util.ts";

/** Each is evaluated in a handler. */
const SAME = [
  "Deno.args",
  "Deno.mainModule",
  "Deno.cwd()",
  "Deno.env.get('GREETING')",
  "Deno.version",
  "process.argv",
  "process.cwd()",
  "process.env.GREETING",
  "process.execPath",
  "process.versions",
  "[typeof process.send, process.connected, process.channel]",
  "[threads.isMainThread, threads.parentPort, threads.workerData]",
  "[typeof window, typeof require, self === globalThis, typeof caches]",
  "[navigator.userAgent, navigator.language, navigator.hardwareConcurrency]",
  "typeof location",
  "loaded",
  "[Object.keys(info), info.remoteAddr.hostname, info.completed instanceof Promise]",
];
/** The globals that docs/from-deno-serve.md says a Worker lacks. */
const MISSING = "Location Navigator Storage Window alert closed confirm localStorage " +
  "onbeforeunload onload onunload prompt sessionStorage";

const APP = `
  import * as threads from "node:worker_threads";
  let loaded = false;
  addEventListener("load", () => loaded = true);
  const attempt = (info, code) => {
    try { return eval(code) ?? null; } catch (error) { return error.message; }
  };
  export default {
    fetch: (request, info) => Response.json({
      facts: Object.fromEntries(${JSON.stringify(SAME)}.map((code) => [code, attempt(info, code)])),
      globals: Object.getOwnPropertyNames(globalThis),
    }),
  };`;

Deno.test("an app reads the same facts as under deno serve", async (t) => {
  await using files = await project({ "app.ts": APP });
  const where = { dir: files.dir, env: { GREETING: "hello" } };
  const args = ["one", "--two=2"];
  await using plain = launch(args, { ...where, deno: ["serve", "-A", ...LOCAL, "app.ts"] });
  const wanted = JSON.parse(await text((await plain.until(/http:\S+/))[0]));
  assertEquals(wanted.facts["Deno.args"], args);
  for (const backend of BACKENDS) {
    await t.step(backend, async () => {
      const flags = ["--workers", "1", "--backend", backend, ...LOCAL];
      await using cli = await serving(["app.ts", ...flags, "--", ...args], where);
      const { facts, globals } = JSON.parse(await cli.text());
      assertEquals(facts, wanted.facts);
      const missing = wanted.globals.filter((name) => !globals.includes(name));
      assertEquals(missing.sort().join(" "), MISSING);
    });
  }
});

Deno.test("an error that the app's process listeners take is no fault", async () => {
  await using site = await running(`
    export default (request) => new Promise((resolve) => {
      const event = new URL(request.url).pathname.slice(1);
      process.once(event, (error) => setTimeout(resolve, 0, new Response(error.message)));
      if (event === "unhandledRejection") Promise.reject(new Error("rejected"));
      else setTimeout(() => { throw new Error("thrown"); });
    });`);
  await answers(site, "/unhandledRejection", 200, "rejected");
  await answers(site, "/uncaughtException", 200, "thrown");
  assertEquals(site.lines, []);
});

Deno.test("a CommonJS app is require.main", async () => {
  await using files = await project({
    "app.cjs": `const server = require("node:http").createServer((_, res) => res.end("main"));
      if (require.main === module) server.listen(3000);`,
  });
  await using cli = await serving(["app.cjs", "--workers", "1", ...LOCAL], files);
  assertEquals(await cli.text(), "main");
});

Deno.test("a process listener that exits or throws fails the request, once", async () => {
  for (const event of ["unhandledRejection", "uncaughtException"]) {
    for (const act of ["process.exit(1)", "throw new Error('again')"]) {
      await using site = await running(`
        process.on("${event}", () => { ${act} });
        export default () => new Promise(() => void Promise.reject(new Error("stray")));`);
      await answers(site, "/", 500);
      assertEquals((await site.rest()).length, 1);
    }
  }
});

Deno.test("parseArgs reads the app's arguments, and not the CLI's", async () => {
  await using files = await project({
    "app.ts": `import { parseArgs } from "node:util";
      const { positionals } = parseArgs({ allowPositionals: true });
      export default () => Response.json(positionals);`,
  });
  await using cli = await serving(["app.ts", "--workers", "1", ...LOCAL, "--", "db.json"], files);
  assertEquals(await cli.text(), '["db.json"]');
});
