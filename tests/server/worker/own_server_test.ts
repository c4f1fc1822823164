import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { poolsOf } from "../../../server/workers.ts";
import { project, text } from "../cli/util.ts";
import { answers, BACKENDS, connect, next, start } from "../harness.ts";
import { freePort, running, takenPort } from "./util.ts";

const HELLO = `const hello = () => new Response("hello");`;
const listenOf = (site) => poolsOf(site.pool)[0].app.listen;

Deno.test("each way to call Deno.serve is served, and binds no port", async (t) => {
  using taken = takenPort();
  const { port } = taken;
  const at = `port: ${port}, hostname: "127.0.0.1"`;
  const asked = { port, hostname: "127.0.0.1" };
  const cases = [
    ["Deno.serve(hello)", {}],
    [`Deno.serve({ ${at} }, hello)`, asked],
    [`Deno.serve({ port: "${port}", handler: hello })`, { port }],
    ["Deno.serve({ port: 0 }, hello)", { port: 0 }],
    [`Deno.serve({ path: "/no/such.sock" }, hello)`, { path: "/no/such.sock" }],
    [`await Deno.serve({ ${at} }, hello).finished`, asked],
    [`await new Promise((onListen) => Deno.serve({ ${at}, onListen }, hello))`, asked],
    [`setTimeout(() => Deno.serve({ ${at} }, hello), 50)`, asked],
    [`if (import.meta.main) Deno.serve({ ${at} }, hello)`, asked],
    [`Deno.serve({ ${at} }, hello); export default { fetch: hello }`, asked],
    [`await Deno.serve({ port: 0 }, () => {}).shutdown(); Deno.serve({ ${at} }, hello)`, asked],
    ["Deno.serve(() => late()); await note('loading'); const late = hello", {}],
  ];
  for (const [code, listen] of cases) {
    await t.step(code.replace(port, "PORT"), async () => {
      await using site = await running(HELLO + code);
      await answers(site, "/", 200, "hello");
      assertEquals([listenOf(site), site.lines], [listen, []]);
    });
  }
});

for (const backend of BACKENDS) {
  Deno.test(`${backend}: Deno.serve's onError answers, and one Worker calls onListen`, async () => {
    const heard = [];
    await using site = await running(
      `Deno.serve({
        onListen: (address) => bindings().heard(address).then(() => note("heard")),
        onError: async (error) => new Response(error.message, { status: 418 }),
      }, async (request, info) => {
        const { pathname } = new URL(request.url);
        if (pathname === "/throw") throw new Error("thrown");
        if (pathname === "/") return new Response(info.remoteAddr.hostname);
        if (pathname !== "/socket") return;
        const { socket, response } = Deno.upgradeWebSocket(request);
        socket.onopen = () => socket.close(4000);
        return response;
      });`,
      { backend, min: 2, bindings: { heard: (address) => void heard.push(address) } },
    );
    await answers(site, "/", 200, "127.0.0.1");
    await answers(site, "/throw", 418, "thrown");
    await answers(site, "/nothing", 418);
    assertEquals((await next(site.webSocket("/socket"), "close")).code, 4000);
    await site.seen("heard");
    assertEquals([heard, site.lines], [[site.server.addr], []]);
  });
}

Deno.test("a module that fails after it has called Deno.serve does not load", async () => {
  const code = `${HELLO} Deno.serve(hello); await note("loading"); throw new Error("No database");`;
  assertMatch((await assertRejects(() => running(code))).message, /No database/);
  const port = await assertRejects(() => running(`${HELLO} Deno.serve({ port: NaN }, hello)`));
  assertMatch(port.message, /Cannot listen on port NaN/);
});

Deno.test("an app that exports a handler keeps the servers that it opens itself", async () => {
  const [denoPort, nodePort] = [freePort(), freePort()];
  await using site = await running(`
    import { createServer } from "node:http";
    const local = { hostname: "127.0.0.1", onListen() {} };
    const side = Deno.serve({ ...local, port: 0 }, () => new Response("side"));
    const early = await (await fetch("http://127.0.0.1:" + side.addr.port)).text();
    Deno.serve({ ...local, port: ${denoPort} }, () => new Response("deno")).finished.then(() => {});
    const node = createServer((_, response) => response.end("node"));
    await new Promise((resolve) => node.listen(${nodePort}, "127.0.0.1", resolve));
    export default () => {
      const late = Deno.serve({ ...local, port: 0 }, () => {});
      return Response.json([early, late.addr.port > 0, import.meta.main]);
    };`);
  await answers(site, "/", 200, '["side",true,false]');
  const close = { headers: { connection: "close" } };
  assertEquals(await text(`http://127.0.0.1:${denoPort}`, close), "deno");
  assertEquals(await text(`http://127.0.0.1:${nodePort}`, close), "node");
  assertEquals([listenOf(site), site.lines], [undefined, []]);
});

Deno.test("a second server that a Worker cannot open is a warning", async () => {
  using taken = takenPort();
  await using site = await running(
    `${HELLO} Deno.serve(hello); Deno.serve({ hostname: "127.0.0.1", port: ${taken.port} }, () => {});`,
  );
  await answers(site, "/", 200, "hello");
  await site.logged(new RegExp(`own server on port ${taken.port} .*in use.*plugin`));
});

Deno.test("an app that shuts its server down is told that it goes on", async () => {
  await using site = await running(
    `const server = Deno.serve(() => server.shutdown().then(() => new Response("on")));`,
  );
  await answers(site, "/", 200, "on");
  await site.logged(/shut its server down/);
  await answers(site, "/", 200, "on");
});

Deno.test("Oak, which takes no request until its onListen is called, is told in every Worker", async () => {
  await using files = await project({
    "@oak/oak/server.ts": `export function listen() {
      let told = false;
      Deno.serve({ onListen: () => told = true }, () => Response.json(told));
    }`,
    "app.ts": `import { listen } from "./@oak/oak/server.ts"; listen();`,
  });
  await using site = await start({ app: `${files.dir}/app.ts`, isolation: "fresh" });
  for (const path of ["/1", "/2", "/3"]) await answers(site, path, 200, "true");
});

Deno.test("Deno.serve's automaticCompression compresses what Deno's own does", async () => {
  const handler = (request) => {
    const { searchParams: asked } = new URL(request.url);
    const headers = { "content-type": asked.get("type") ?? "text/html" };
    return new Response("a".repeat(Number(asked.get("size"))), { headers });
  };
  const options = { hostname: "127.0.0.1", port: 0, automaticCompression: true };
  await using plain = Deno.serve({ ...options, onListen() {} }, handler);
  await using site = await running(`Deno.serve(${JSON.stringify(options)}, ${handler});`);
  const codings = [];
  for (const query of ["size=63", "size=64", "size=5000&type=image/png"]) {
    for (const server of [plain, site.server]) {
      using connection = await connect({ server });
      await connection.send(`GET /?${query} HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\n`);
      codings.push(/content-encoding: gzip/i.test(await connection.read(/\r\n\r\n/)));
    }
  }
  assertEquals(codings, [false, false, true, true, false, false]);
});
