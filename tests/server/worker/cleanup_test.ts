import { assertEquals, assertMatch } from "@std/assert";
import { held, LOCAL, project, serving } from "../cli/util.ts";
import { BACKENDS } from "../harness.ts";

const COMMON = `
  import { writeFile } from "node:fs";
  import { createServer } from "node:http";
  const say = (text) => console.log("app: " + text);
  const pause = () => new Promise((resolve) => setTimeout(resolve, 50));
  const handler = async (request) => (say("request"), await request.text(), say("answered"), new Response("ok"));
  addEventListener("unload", () => say("unload"));
  process.on("exit", (code) => say("exit " + code));`;
const ONE = ["app.ts", ...LOCAL, "--workers", "1"];
const said = (cli) => [...cli.said.stdout.matchAll(/^app: (.*)/gm)].map(([, text]) => text);

const CASES = {
  "an async listener": `export default handler;
    Deno.addSignalListener("SIGINT", () => say("the second signal"));
    Deno.addSignalListener("SIGTERM", async () => { 
      await Promise.race([pause(), new Promise(() => {})]);
      say("clean");
    });`,
  "work that a listener does not return": `export default handler;
    const removed = () => say("removed");
    process.on("SIGTERM", removed).off("SIGTERM", removed);
    process.once("SIGTERM", () => {
      setTimeout(() => say("forced"), 60_000).unref();
      setTimeout(() => writeFile("state", "", () => say("clean")), 50);
    });`,
  "a listener that exits": `export default handler;
    process.on("SIGINT", async () => {
      try { await pause(); say("clean"); process.exit(0); } catch { say("caught"); }
    });`,
  "the code after server.finished": `const server = Deno.serve(handler);
    Deno.addSignalListener("SIGTERM", () => server.shutdown());
    await server.finished; await pause(); say("clean");`,
  "the callback of server.close": `const server = createServer((req, res) => {
      say("request");
      req.resume().on("end", () => (say("answered"), res.end("ok")));
    }).listen(3000);
    process.on("SIGTERM", () => server.close(async (error) => { await pause(); say(error ?? "clean"); }));`,
};

for (const backend of BACKENDS) {
  for (const [name, code] of Object.entries(CASES)) {
    Deno.test(`${backend}: a stop runs ${name}, after the drain`, async () => {
      await using files = await project({ "app.ts": COMMON + code });
      await using cli = await serving([...ONE, "--backend", backend], files);
      const request = held(cli.url);
      await cli.until(/app: request/);
      cli.signal("SIGTERM");
      await cli.until(/SIGTERM/);
      assertEquals([await request.release(), await cli.exited], ["200 ok", 0]);
      assertEquals(said(cli).slice(0, 3), ["request", "answered", "clean"]);
      assertEquals([said(cli).slice(3).sort(), cli.said.stderr], [["exit 0", "unload"], ""]);
    });
  }
}

Deno.test("cleanup that fails or never ends is logged, and the Worker still unloads", async () => {
  await using files = await project({
    "app.ts": `${COMMON} export default handler;
      Deno.addSignalListener("SIGTERM", () => Promise.reject(new Error("No disk")));
      Deno.addSignalListener("SIGTERM", () => new Promise(() => {}));`,
  });
  await using cli = await serving(ONE, files);
  assertEquals([await cli.stop(), said(cli)], [0, ["unload", "exit 0"]]);
  assertMatch(cli.said.stderr, /cleanup failed: Error: No disk[^]*cut off after 4000 ms/);
});
