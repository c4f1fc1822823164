import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { eventually, held, LOCAL, project, serving, status } from "../cli/util.ts";
import { BACKENDS } from "../harness.ts";

const ONE = [...LOCAL, "--workers", "1"];

/** Runs the code in its query string, and answers with the copy of the app that it is. */
const OBEYS = `const copy = crypto.randomUUID();
  const say = (text) => console.log("app: " + text);
  export default async (request) => {
    await eval(decodeURIComponent(new URL(request.url).search.slice(1)));
    await request.text();
    return new Response(copy);
  };`;
const doing = (code: string) => `/?${encodeURIComponent(code)}`;

const FAREWELLS = [
  "process.kill(process.pid, 'SIGTERM')",
  "process.kill(process.pid, 'SIGKILL')",
  "process.kill(process.pid, 'SIGHUP')",
  "Deno.kill(Deno.pid, 'SIGINT')",
  "process.exit(143)",
  "process.abort()",
];

for (const backend of BACKENDS) {
  const flags = [...ONE, "--backend", backend];

  Deno.test(`${backend}: however a cleanup ends its process, only the Worker ends, quietly`, async () => {
    await using files = await project({ "app.js": OBEYS });
    await using cli = await serving(["app.js", ...flags], files);
    for (const [at, farewell] of FAREWELLS.entries()) {
      await cli.text(doing(`
        process.on("SIGHUP", function hangUp() { say("hung up"); });
        process.once("SIGTERM", async () => {
          await new Promise((resolve) => setTimeout(resolve));
          process.removeAllListeners("SIGHUP");
          say("farewell");
          ${farewell};
        })`));
      assertMatch(await cli.reload(), /Reloaded/);
      await cli.until(/app: farewell/, at + 1);
    }
    assertEquals(await status(cli.url), 200);
    assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
    assertEquals(cli.said.stdout.match(/hung up|Reloaded/g), FAREWELLS.map(() => "Reloaded"));
  });

  Deno.test(`${backend}: a signal from a request to its own process is for its Worker`, async () => {
    await using files = await project({ "app.js": OBEYS });
    await using cli = await serving(["app.js", ...flags, "--isolation", "shared"], files);
    const first = await cli.text();
    const harmless = `process.kill(process.pid, 0); process.kill(process.pid, "SIGSTOP");
      new Promise((resolve) => process.once("SIGUSR2", resolve).kill(process.pid, "SIGUSR2"))`;
    assertEquals(await cli.text(doing(harmless)), first);

    const running = held(cli.url + doing(`process.on("SIGTERM", () => say("clean")); say("held")`));
    await cli.until(/app: held/);
    assertEquals(await cli.text(doing("process.kill(process.pid)")), first);
    await cli.until(/sent SIGTERM to its own process, which replaces only its Worker/);
    assertEquals(cli.said.stdout.includes("app: clean"), false);
    assertEquals(await running.release(), `200 ${first}`);
    await cli.until(/app: clean/);
    assertNotEquals(await cli.text(), first);

    assertEquals(await status(cli.url + doing("Deno.kill(Deno.pid, 'SIGKILL')")), 500);
    await cli.until(/The app called kill\(SIGKILL\) on its own process/);
    assertEquals([await status(cli.url), await cli.stop()], [200, 0]);
  });

  Deno.test(`${backend}: a CommonJS .js file that changes its folder is served, and reloaded`, async () => {
    const server = `process.chdir("build");
      const answer = require("./read.js");
      require("http").createServer((_, res) => res.end(answer())).listen(3000);`;
    const build = (text: string) => ({
      "site/build/server.js": server,
      "site/build/read.js": `module.exports = () => require("fs").readFileSync("text");`,
      "site/build/text": text,
    });
    await using files = await project({
      ...build("one"),
      "site/package.json": `{ "name": "site" }`,
      "site/bulkhead.config.js": "export default { workers: { min: 2, max: 2 } };",
    });
    const dir = `${files.dir}/site`;
    await using cli = await serving(["build/server.js", ...LOCAL, "--backend", backend], { dir });
    assertEquals(await cli.text(), "one");
    // As a build does, under the running server.
    await Deno.remove(`${dir}/build`, { recursive: true });
    for (const [name, text] of Object.entries(build("two"))) await files.write(name, text);
    assertMatch(await cli.reload(), /Reloaded/);
    await eventually(async () => await cli.text() === "two");
    assertEquals([await cli.stop(), cli.said.stderr], [0, ""]);
  });
}
