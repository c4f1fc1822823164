/** What an app is told about listening is true when it is told, in every Worker. */
import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { toFileUrl } from "@std/path";
import { serve, workers } from "../../../server/mod.ts";
import { LOCAL, project, serving } from "../cli/util.ts";
import { answers, BACKENDS, until } from "../harness.ts";
import { freePort, running, takenPort } from "./util.ts";

/** `check(port)` says whether the port accepted a connection just then. */
const COMMON = `
  import { once } from "node:events";
  import { createServer } from "node:http";
  const check = (port) => Deno.connect({ hostname: "127.0.0.1", port })
    .then((connection) => (connection.close(), "open " + port), () => "closed " + port);
  let told;
  const server = createServer(async (_, res) => res.end(await told));`;

const CALLS = {
  "a callback": `server.listen(PORT, () => told = check(server.address().port));`,
  "an await": `await once(server.listen(PORT, "localhost"), "listening");
    told = check(server.address().port);`,
  "an exported server":
    `export default server.listen(PORT, () => told = check(server.address().port));`,
  "an awaited onListen": `const { port } = await new Promise((onListen) =>
      Deno.serve({ port: PORT, onListen }, async () => new Response(await told)));
    told = check(port);`,
};

for (const backend of BACKENDS) {
  for (const [name, code] of Object.entries(CALLS).slice(0, backend === "thread" ? undefined : 1)) {
    Deno.test(`${backend}: ${name} gets the open port, in first and later Workers`, async () => {
      using asked = takenPort();
      const options = { backend, isolation: "fresh", min: 2, max: 2 };
      await using site = await running(COMMON + code.replace("PORT", asked.port), options);
      for (const path of ["/1", "/2", "/3"]) {
        await answers(site, path, 200, `open ${site.server.addr.port}`);
      }
      assertEquals(site.lines, []);
    });
  }
}

Deno.test("a port that the operator gives is the app's from its call on", async () => {
  await using files = await project({
    "node.mjs": `${COMMON} told = String(server.listen(1).address().port);`,
    "deno.mjs": `const { addr } = Deno.serve({ port: 1 }, () => new Response(addr.port));`,
  });
  for (const app of ["node.mjs", "deno.mjs"]) {
    const port = freePort();
    const options = { hostname: "127.0.0.1", port, workers: { min: 1, spare: 0 } };
    await using server = await serve(toFileUrl(`${files.dir}/${app}`), options);
    using client = Deno.createHttpClient({});
    assertEquals(await (await fetch(server.url, { client })).text(), `${port}`);
  }
});

Deno.test("the CLI tells the app its port at the start and at a reload", async () => {
  await using files = await project({ "app.mjs": COMMON + CALLS["a callback"].replace("PORT", 1) });
  await using cli = await serving(["app.mjs", ...LOCAL, "--workers", "1"], files);
  const wanted = `open ${new URL(cli.url).port}`;
  assertEquals(await cli.text(), wanted);
  assertMatch(await cli.reload(), /Reloaded/);
  assertEquals(await cli.text(), wanted);
});

Deno.test("on a unix socket the app's address is its path", async () => {
  await using files = await project();
  const path = `${files.dir}/socket`;
  const code = `${COMMON} server.listen(3000, () => note("address", server.address()));`;
  await using site = await running(code, {
    server: { path, hostname: undefined, port: undefined },
  });
  assertEquals(await site.seen("address"), path);
});

Deno.test("an app that fails once it listens does not start", async () => {
  const code =
    `${COMMON} await once(server.listen(3000), "listening"); throw new Error("No database");`;
  assertMatch((await assertRejects(() => running(code))).message, /No database/);
});

Deno.test("in a pool that no server has, the app goes on loading at its first request", async () => {
  await using files = await project({
    "app.mjs": `${COMMON} await once(server.listen(3000), "listening");
      await new Promise((resolve) => setTimeout(resolve, 20));
      told = "loaded";`,
  });
  await using pool = workers(`${files.dir}/app.mjs`, { min: 1, spare: 0 });
  await until(() => pool.isReady);
  assertEquals(await (await pool.handle(new Request("http://a/"))).text(), "loaded");
});
