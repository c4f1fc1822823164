import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { getTrailers } from "../../../mod.ts";
import { poolsOf } from "../../../server/workers.ts";
import { ResponseReader } from "../../../server/worker/app/response_reader.ts";
import { answers, BACKENDS, connect, feed, leaving, next, text, until } from "../harness.ts";
import { running, takenPort } from "./util.ts";

const APP = `
  import { once } from "node:events";
  import { createServer } from "node:http";
  import { json } from "node:stream/consumers";
  const routes = {
    "/facts": async (req, res) => {
      res.writeHead(201, { "set-cookie": ["a=1", "b=2"] });
      const { method, url, headers, socket } = req;
      res.end(JSON.stringify([method, url, headers.x, socket.remoteAddress, await json(req)]));
    },
    "/hello": (req, res) => res.end("hello"),
    "/sized": (req, res) => res.writeHead(200, { "content-length": 300000 }).end(Buffer.alloc(300000, 97)),
    "/empty": (req, res) => res.writeHead(204).end(),
    "/raw": (req) => req.socket.end("HTTP/1.1 200 OK\\r\\n\\r\\nuntil the close"),
    "/echo": (req, res) => (res.flushHeaders(), req.pipe(res)),
    "/finish": (req, res) => res.on("finish", () => note("finish")).on("close", () => note("close", res.writableFinished)).end(),
    "/flood": async (req, res) => {
      res.on("close", () => note("close", res.writableFinished));
      const chunk = Buffer.alloc(65536);
      for (let n = 1; n <= 4096; n++) {
        await note("written", n);
        await new Promise((written) => res.write(chunk.fill(n), written));
      }
      res.end();
    },
    "/slow-reader": async (req, res) => (await gate(), req.resume(), await once(req, "end"), res.end("read")),
    "/wait": (req, res) => (res.on("close", () => note("close", res.writableFinished)), note("waiting")),
    "/trailers": async (req, res) => {
      res.writeHead(200, { trailer: "sum" }).write("a");
      await gate();
      res.addTrailers({ sum: "97" });
      res.end();
    },
    "/timeout": (req, res) => res.setTimeout(1, () => res.end("late")),
    "/throw": () => { throw new Error("at once"); },
    "/throw-later": (req) => req.resume().on("end", () => { throw new Error("later"); }),
    "/count": async (req, res) => res.end("read " + (await req.toArray()).join("").length + "."),
    "/unsized": (req, res) => (res.write("a"), res.end("b")),
    "/awaited": (req, res) => res.write("a", () => res.end("b")),
    "/target": (req, res) => res.end(Buffer.from(req.url, "latin1")),
    "/socket-id": (req, res) => res.end((req.socket.id ??= crypto.randomUUID()) + "."),
    "/late-end": (req, res) => {
      res.on("finish", () => note("finish")).writeHead(200, { "content-length": 1 }).write("a");
      gate().then(() => res.end());
    },
    "/mixed": async (req, res) => {
      const buffer = Buffer.from("one");
      await new Promise((written) => res.write(buffer, written));
      res.write(buffer.fill("2"));
      res.write("é", "latin1");
      res.write("c3a9", "hex");
      res.end("€");
    },
    "/stray": () => void Promise.reject(new Error("stray")),
    "/filled": (req, res) => res.end(Buffer.alloc(5000 + req.url.length, req.url)),
    "/hang-up": (req) => req.socket.destroy(),
    "/cut": async (req, res) => (res.write("a"), await gate(), res.destroy()),
  };
  const server = createServer((req, res) => routes[req.url.split("?")[0]](req, res));`;

const SOCKETS = `
  import { WebSocketServer } from "npm:ws@8.23.4";
  const options = { server, path: "/socket", perMessageDeflate: true, handleProtocols: () => "b" };
  new WebSocketServer(options).on("connection", (socket) => {
    socket.on("message", (data) => socket.send(String(data)));
    socket.on("close", (code) => note("closed", code));
  });`;

Deno.test("each way to call listen is served, and binds no port", async (t) => {
  using taken = takenPort();
  const { port } = taken;
  const cases = [
    [`server.listen("${port}")`, { port }],
    [`await once(server.listen(${port}, "127.0.0.1"), "listening")`, {
      port,
      hostname: "127.0.0.1",
    }],
    [`server.listen({ port: ${port}, host: "localhost" })`, { port, hostname: "localhost" }],
    ["server.listen(0); export default server", { port: 0 }],
    [`server.listen("/no/such.sock")`, { path: "/no/such.sock" }],
  ];
  for (const [code, listen] of cases) {
    await t.step(code.replace(port, "PORT"), async () => {
      await using site = await running(APP + code);
      await answers(site, "/hello", 200, "hello");
      assertEquals([poolsOf(site.pool)[0].app.listen, site.lines], [listen, []]);
    });
  }
});

Deno.test("a response of two writes has chunks or a length, and never both", async () => {
  for (const [adapter, wanted] of [["deno", "transfer-encoding"], ["node", "content-length"]]) {
    await using site = await running(`${APP} server.listen(3000);`, { adapter });
    using socket = await connect(site);
    await socket.send("GET /awaited HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n");
    const answer = (await socket.read()).toLowerCase();
    assertEquals(answer.match(/^(transfer-encoding|content-length)/gm), [wanted]);
    assertMatch(answer, /\r\nab(\r\n0\r\n\r\n)?$/);
  }
});

for (const backend of BACKENDS) {
  Deno.test(`${backend}: a node:http app`, async (t) => {
    await using site = await running(`${APP} ${SOCKETS} server.listen(3000);`, { backend });
    const step = (name, run, wanted = []) =>
      t.step(name, async () => {
        await run();
        const lines = await site.rest();
        assertEquals(lines.map((line) => line.split("\n")[0]), wanted);
      });

    await step("gets the request, and its response arrives", async () => {
      const init = { method: "PUT", headers: { x: "é" }, body: '{"a":1}' };
      const wanted = '["PUT","/facts?q=%20","é","127.0.0.1",{"a":1}]';
      const { headers } = await answers(site, "/facts?q=%20", 201, wanted, init);
      assertEquals([headers.getSetCookie(), headers.get("keep-alive")], [["a=1", "b=2"], null]);
      await answers(site, "/sized", 200, "a".repeat(300000));
      const head = await answers(site, "/sized", 200, "", { method: "HEAD" });
      assertEquals(head.headers.get("content-length"), "300000");
      await answers(site, "/empty", 204, "");
      await answers(site, "/hello", 431, "", { headers: { x: "a".repeat(20_000) } });
      await answers(site, "/raw", 200, "until the close");
      await answers(site, "/timeout", 200, "late");
    });
    await step(
      "is told of no body that it will not get, and declares no length that is wrong",
      async () => {
        using connection = await connect(site);
        await connection.send("GET /count HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nab");
        assertMatch(await connection.read(/read \d\./), /read 0\./);
        const head = await answers(site, "/unsized", 200, "", { method: "HEAD" });
        assertEquals(head.headers.get("content-length"), null);
        const short = { method: "POST", headers: { "content-length": "9" }, body: "ab" };
        const response = await site.pool.handle(new Request("http://a/count", short));
        assertEquals(await response.text(), "read 2.");
      },
    );
    await step("reads the target's bytes, and writes its own", async () => {
      using connection = await connect(site);
      const target = Buffer.from("/target?\u012e\u010d\u010a").toString("latin1");
      await connection.send(`GET ${target} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`);
      const got = Buffer.from(await connection.read(), "latin1").toString();
      assertEquals(decodeURI(got.split("\r\n\r\n")[1]), "/target?\u012e\u010d\u010a");
      const bytes = Buffer.from(await (await site.fetch("/mixed")).bytes());
      assertEquals(bytes.toString("latin1"), "one222\xe9\xc3\xa9\xe2\x82\xac");
    });
    await step("hears that its response has finished", async () => {
      await answers(site, "/late-end", 200, "a");
      site.open();
      await site.seen("finish");
      await answers(site, "/finish", 200, "");
      assertEquals([await site.seen("finish"), await site.seen("close")], [true, true]);
    });
    await step("streams both ways at once", async () => {
      const upload = feed();
      upload.write("one");
      const reader = (await site.fetch("/echo", { method: "POST", body: upload.body })).body
        .getReader();
      assertEquals(text((await reader.read()).value), "one");
      upload.write("two");
      assertEquals(text((await reader.read()).value), "two");
      upload.end();
      assert((await reader.read()).done);
    });
    await step("writes no faster than its client reads, and may reuse its buffer", async () => {
      let read = 0;
      for await (const chunk of (await site.fetch("/flood")).body) {
        for (let at = 0; at < chunk.length; at += 4093) {
          assertEquals(chunk[at], (Math.floor((read + at) / 65536) + 1) % 256);
        }
        read += chunk.length;
        assert(site.notes.get("written") * 65536 - read < 2 ** 25);
        if (read > 2 ** 26) break;
      }
      await site.seen("close");
    });
    await step("holds an upload back until it reads", async () => {
      let sent = 0;
      const body = new ReadableStream({
        pull: (to) => sent++ < 1024 ? to.enqueue(new Uint8Array(65536)) : to.close(),
      });
      const answer = answers(site, "/slow-reader", 200, "read", { method: "POST", body });
      let before = -1;
      await until(() => sent > 8 && before === (before = sent));
      assert(sent < 512, `${sent} chunks`);
      site.open();
      await answer;
    });
    await step("accepts or refuses a WebSocket", async () => {
      const socket = site.webSocket("/socket", ["a", "b"]);
      await next(socket, "open");
      const large = "x".repeat(2 ** 21);
      socket.send(large);
      assertEquals([(await next(socket, "message")).data === large, socket.protocol], [true, "b"]);
      socket.close(4000);
      assertEquals(await site.seen("closed"), 4000);
      assertMatch((await next(site.webSocket("/elsewhere"), "error")).message, /400/);
    });
    await step("hears that its client has left", async () => {
      const leave = leaving(site, "/wait");
      await site.seen("waiting");
      await leave();
      await site.seen("close");
    });
    await step("fails only the request that throws or hangs up", async () => {
      for (const path of ["/throw", "/throw-later", "/hang-up"]) await answers(site, path, 500);
      const cut = await site.fetch("/cut");
      site.open();
      await assertRejects(() => cut.text());
    }, [
      "GET /throw failed: Error: at once",
      "GET /throw-later failed: Error: later",
      "GET /hang-up failed: Error: The app closed the connection before its response ended",
      "GET /cut failed: Error: The app closed the connection before its response ended",
    ]);
  });
}

Deno.test("a node:http app's socket serves one client, and never another", async () => {
  await using site = await running(`${APP} server.listen(3000);`, { max: 1, reserve: 0 });
  using first = await connect(site);
  using second = await connect(site);
  const ids = [];
  for (const [connection, count] of [[first, 1], [second, 1], [first, 2]]) {
    await connection.send("GET /socket-id HTTP/1.1\r\nHost: a\r\n\r\n");
    const all = await connection.read(new RegExp(`([^]*?-\\w{12}\\.){${count}}`));
    ids.push(all.slice(-37));
  }
  assertEquals([ids[0] === ids[1], ids[0] === ids[2]], [false, true]);
  // A fault is charged to its own request, and not to the connection's first.
  await first.send("GET /stray HTTP/1.1\r\nHost: a\r\n\r\n");
  await site.logged(/stray/);
  assertMatch(site.lines[0], /^GET \/stray failed/);
});

Deno.test("a node:http app's idle socket closes at its keepAliveTimeout", async () => {
  await using site = await running(`${APP}
    server.keepAliveTimeout = 20;
    server.on("connection", (socket) => socket.on("close", () => note("closed"))).listen(3000);`);
  assertEquals(await (await site.fetch("/hello")).text(), "hello");
  await site.seen("closed");
});

Deno.test("responses that are made at once keep their own bytes", async () => {
  await using site = await running(`${APP} server.listen(3000);`, { isolation: "shared", max: 1 });
  await Promise.all(Array.from({ length: 200 }, async (_, n) => {
    const path = `/filled?${n}`;
    const response = await site.pool.handle(new Request(`http://a${path}`));
    assertEquals(await response.text(), Buffer.alloc(5000 + path.length, path).toString());
  }));
});

Deno.test("a node:http app's trailers reach a listener that has them", async () => {
  await using site = await running(`${APP} server.listen(3000);`, { adapter: "memory" });
  const response = await site.fetch("/trailers");
  site.open();
  assertEquals([await response.text(), (await getTrailers(response)).get("sum")], ["a", "97"]);
});

Deno.test("an app's chunks override its length, and a head that cannot be sent on is refused", () => {
  const read = (fields, body = "") =>
    new ResponseReader(false, () => {}).read(`HTTP/1.1 200 OK\r\n${fields}\r\n\r\n${body}`).join(
      "",
    );
  assertEquals(
    read("Content-Length: 1\r\nTransfer-Encoding: chunked", "2\r\nab\r\n0\r\n\r\n"),
    "ab",
  );
  for (const fields of ["Content-Length: NaN", "A: \x01"]) {
    assertThrows(() => read(fields), TypeError, "not an HTTP response");
  }
});

Deno.test("a response is read the same whole and byte by byte", () => {
  const bytes = Buffer.from(
    "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 Fine\r\nTransfer-Encoding: chunked\r\n\r\n" +
      "2\r\n\r\n\r\na\r\n0123456789\r\n0\r\nSum: 1\r\n\r\nextra",
  );
  for (
    const parts of [[bytes], [...bytes].map((byte) => Buffer.of(byte)), [`${bytes}`], [
      ...`${bytes}`,
    ]]
  ) {
    const interim = [];
    const reader = new ResponseReader(false, ({ fields }) => interim.push(fields));
    const body = parts.flatMap((part) => reader.read(part)).join("");
    assertEquals(
      [interim, reader.head.statusText, body, reader.trailers, reader.complete],
      [[[["Link", "</a>"]]], "Fine", "\r\n0123456789", [["Sum", "1"]], true],
    );
  }
});
