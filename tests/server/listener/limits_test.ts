import { delay } from "@std/async/delay";
import {
  assert,
  assertEquals,
  assertMatch,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import { answers, connect, feed, latch, leaving, next, start, until } from "../harness.ts";
import { allOr } from "../../support/matrix.ts";

const post = (body) => ({ method: "POST", body });
const streamed = (size) => post(ReadableStream.from([new Uint8Array(size)]));

for (const adapter of allOr(["deno", "node", "memory"], ["deno"])) {
  Deno.test(`${adapter}: maxBody holds for declared and for streamed bodies`, async () => {
    await using site = await start({ adapter, server: { maxBody: 100_000 } });
    await answers(site, "/count", 200, "100000", post(new Uint8Array(100_000)));
    await answers(site, "/count", 200, "100000", streamed(100_000));
    await site.rest();
    for (const size of [100_001, 20_000_000]) {
      await answers(site, "/count", 413, undefined, post(new Uint8Array(size)));
    }
    assert(!site.notes.has("reading"));
    for (const size of [100_001, 20_000_000]) {
      await answers(site, "/count", 413, undefined, streamed(size));
    }
    assertEquals(await site.rest(), []);
  });

  Deno.test(`${adapter}: past maxInFlight is a 503, at once`, async () => {
    await using site = await start({ adapter, server: { maxInFlight: 2 } });
    const stream = await site.fetch("/events");
    const leave = leaving(site, "/hang");
    await site.seen("running");
    assertEquals((await answers(site, "/hello", 503)).headers.get("retry-after"), "1");
    await leave();
    await until(() => site.server.inFlight === 1);
    await answers(site, "/hello", 200, "hello");
    await stream.body.cancel();
    assertEquals(await site.rest(), []);
  });

  Deno.test(`${adapter}: a stalled client frees its Worker, and a quiet handler is not cut`, async () => {
    await using site = await start({ adapter, server: { bodyTimeout: 400 } });
    const quiet = await site.fetch("/breaks?id=2");
    const quietText = quiet.text().catch((error) => error);
    const upload = feed();
    upload.write("part");
    await answers(site, "/count", 408, undefined, post(upload.body));
    upload.end();
    const download = await site.fetch("/endless");
    await site.seen("cancelled");
    await assertRejects(() => download.bytes());
    site.open("go2");
    assertEquals(await quietText, "part");
    assertEquals(await site.rest(), [
      "GET /endless was cut: The client read nothing for 400 ms (bodyTimeout)",
    ]);
  });

  Deno.test(`${adapter}: a WebSocket's buffers are bounded both ways`, async () => {
    using spin = latch();
    await using site = await start({ adapter });
    const logged = (who) =>
      adapter === "memory"
        ? []
        : [`GET /socket was closed with 1013: the ${who} is over 16777216 bytes behind`];
    const flooded = site.webSocket("/socket");
    await next(flooded, "open");
    flooded.send("flood");
    assertEquals((await next(flooded, "close")).code, 1013);
    assertEquals(await site.rest(), logged("client"));

    const flooding = site.webSocket(`/socket?${spin.query}`);
    const closed = next(flooding, "close");
    await next(flooding, "open");
    flooding.send("block");
    await site.seen("running");
    for (let sent = 0; sent < 20; sent++) flooding.send(new Uint8Array(2 ** 20));
    assertEquals((await closed).code, 1013);
    spin.open();
    await site.seen("closed");
    assertEquals(await site.rest(), logged("handler"));
  });
}

for (const adapter of allOr(["deno", "node"], ["deno"])) {
  Deno.test(`${adapter}: on one server`, async (t) => {
    await using site = await start({ adapter });
    const step = (name, run) => t.step(name, () => run().finally(site.rest));

    await step("a Host or URL that does not parse is a 400 that costs no Worker", async () => {
      const hosts = ["a b", "x/b?", "", "a:99999", "u@a", "[::", "a#", "a\r\nHost: b"];
      for (
        const head of [
          ...hosts.map((host) => `/who HTTP/1.1\r\nHost: ${host}`),
          "http://[/who HTTP/1.1\r\nHost: a",
        ]
      ) {
        using socket = await connect(site);
        await socket.send(`GET ${head}\r\n\r\n`);
        assertMatch(await socket.read(/\r\n/), /^HTTP\/1.1 400/, head);
      }
      assertEquals((await (await site.fetch("/who")).json()).served, 1);
    });

    await step("what is unusual but valid crosses as it is", async () => {
      const many = Array.from({ length: 120 }, (_, at) => `x-${at}: ${"v".repeat(500)}\r\n`).join(
        "",
      );
      for (
        const [head, expected] of [
          [
            "TRACE /inspect HTTP/1.1\r\nHost: [::1]:80\r\n",
            '"method":"TRACE","url":"http://[::1]:80/inspect"',
          ],
          ["GET http://b/inspect HTTP/1.1\r\nHost: b\r\n", '"url":"http://b/inspect"'],
          ["GET /inspect HTTP/1.0\r\n", '"method":"GET"'],
          [`GET /inspect HTTP/1.1\r\nHost: a\r\n${many}`, `"x-119":"${"v".repeat(500)}"`],
          [
            "GET /inspect HTTP/1.1\r\nHost: a\r\nUpgrade: other\r\nConnection: upgrade\r\n",
            '"upgrade":"other"',
          ],
        ]
      ) {
        using socket = await connect(site);
        await socket.send(`${head}\r\n`);
        assertStringIncludes(await socket.read(/"body":""}|^HTTP\/1.. [45]/), expected);
      }
    });

    await step("a connection is kept alive", async () => {
      using socket = await connect(site);
      for (const [path, end] of [["/hello", /hello$/], ["/blob", /abc$/], ["/refuse", /no$/]]) {
        await socket.send(`GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`);
        assertMatch(await socket.read(end), end);
      }
    });

    await step("a client that sends all before it reads gets an early answer", async () => {
      for (const connection of ["keep-alive", "close"]) {
        using socket = await connect(site);
        const size = 16 * 2 ** 20;
        await socket.send(
          `POST /refuse HTTP/1.1\r\nHost: a\r\nConnection: ${connection}\r\nContent-Length: ${size}\r\n\r\n${
            "a".repeat(size)
          }`,
        );
        assertMatch(await socket.read(/no$/), /^HTTP\/1.1 401/);
      }
      assertEquals(await site.rest(), []);
    });

    await step("a client that leaves is noticed while its upload is unread", async () => {
      using socket = await connect(site);
      await socket.send("POST /hang HTTP/1.1\r\nHost: a\r\nContent-Length: 100000\r\n\r\npart");
      await site.seen("running");
      socket.close();
      assertEquals(await site.seen("aborted"), "AbortError");
      assertEquals(await site.rest(), []);
    });

    await step("a slow POST keeps its connection, and a request pipelined behind it", async () => {
      using socket = await connect(site);
      await socket.send(
        `POST /wait HTTP/1.1\r\nHost: a\r\nContent-Length: 5000\r\n\r\n${"a".repeat(5000)}`,
      );
      const worker = await site.seen("running");
      await socket.send("GET /hello HTTP/1.1\r\nHost: a\r\n\r\n");
      // Time for the listener to look several times whether the client is there.
      await delay(150);
      site.open();
      assertMatch(await socket.read(/hello$/), new RegExp(`${worker}HTTP[^]*hello$`));
    });

    await step("a WebSocket whose client vanishes is closed for the app", async () => {
      using socket = await connect(site);
      await socket.send(
        "GET /socket HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
          "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
      );
      assertMatch(await socket.read(/\r\n\r\n/), /^HTTP\/1.1 101/);
      socket.close();
      assertEquals((await site.seen("closed")).code, 1006);
      assertEquals(await site.rest(), []);
    });
  });

  Deno.test(`${adapter}: pipelined requests are answered in order`, async () => {
    await using site = await start({ adapter, min: 2 });
    using socket = await connect(site);
    await socket.send(
      ["/wait", "/blob", "/hello"].map((path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`).join(
        "",
      ),
    );
    const worker = await site.seen("running");
    await answers(site, "/hello", 200, "hello");
    site.open();
    assertMatch(await socket.read(/hello$/), new RegExp(`${worker}HTTP[^]*abcHTTP[^]*hello$`));
  });

  Deno.test(`${adapter}: a small upload holds no Worker while it comes, and outlasts a close`, async () => {
    await using site = await start({ adapter, max: 1 });
    using socket = await connect(site);
    await socket.send("POST /echo HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\npart");
    await until(() => site.server.inFlight === 1);
    await answers(site, "/hello", 200, "hello");
    const closed = site.pool.close();
    await socket.send(" rest");
    assertMatch(await socket.read(/part rest$/), /^HTTP\/1.1 200/);
    await closed;
  });

  Deno.test(`${adapter}: a queued POST whose client left never runs`, async () => {
    await using site = await start({ adapter, max: 1 });
    const held = site.fetch("/wait");
    await site.seen("running");
    const body = "a".repeat(5000);
    for (
      const rest of [
        `Content-Length: 5000\r\n\r\n${body}`,
        `Transfer-Encoding: chunked\r\n\r\n1388\r\n${body}\r\n0\r\n\r\n`,
      ]
    ) {
      using socket = await connect(site);
      await socket.send(`POST /count HTTP/1.1\r\nHost: a\r\n${rest}`);
      await until(() => site.pool.stats.queued === 1);
      // It is its leaving after the body has been read that is hard to notice.
      await delay(100);
      socket.close();
      await until(() => site.pool.stats.queued === 0);
    }
    site.open();
    await (await held).text();
    assert(!site.notes.has("reading"));
  });
}

Deno.test("node: a half-sent head is timed out, and a slow handler is not", async () => {
  await using site = await start({ adapter: "node", server: { headersTimeout: 500 } });
  const slow = site.fetch("/wait");
  await site.seen("running");
  using half = await connect(site);
  using silent = await connect(site);
  await half.send("GET /hello HTTP/1.1\r\nHo");
  assertMatch(await half.read(), /^HTTP\/1.1 408/);
  assertEquals(await silent.read(), "");
  site.open();
  assertEquals(await (await slow).text(), site.notes.get("running"));
});
