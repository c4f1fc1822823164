import { assert, assertEquals, assertInstanceOf, assertRejects, assertThrows } from "@std/assert";
import { Client, getTrailers, UpgradeError } from "../../../client/mod.ts";
import { useInternals } from "../../../pipeline/deno/layout.ts";
import { always, bodyOf, fails, ok, owned, peer, site, textOf, until, Wire } from "../util.ts";

/** All that a caller can see of a response. */
async function observe(response: Response) {
  const { status, statusText, ok, url, type, redirected, bodyUsed } = response;
  const copy = response.clone();
  const headers = [...response.headers];
  const seen = { status, statusText, ok, url, type, redirected, bodyUsed, headers };
  const read = await copy.body?.getReader({ mode: "byob" }).read(new Uint8Array(99));
  const blob = await response.blob();
  return {
    ...seen,
    real: Object.getPrototypeOf(response) === Response.prototype,
    copy: [copy.status, copy.url, read?.value && textOf(read.value)],
    body: [blob.type, await blob.text(), response.bodyUsed],
    again: await response.text().then(() => "read", (error) => error.name),
  };
}

for (const fast of [true, false]) {
  Deno.test(`a response is what the global fetch gives, ${fast ? "with" : "without"} the fast path`, async () => {
    const answers = [
      ok(
        "abc",
        "Content-Type: text/html\r\nSet-Cookie: a=1\r\nset-cookie: b=2\r\nX: caf\xe9\x80\r\n",
      ),
      "HTTP/1.1 404 Not Found\r\ntransfer-encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n",
      "HTTP/1.1 204 No Content\r\n\r\n",
      "HTTP/1.1 304 Not Modified\r\ncontent-length: 5\r\n\r\n",
      ok(""),
    ];
    useInternals(fast);
    try {
      for (const answer of answers) {
        await using server = peer((wire) =>
          wire.answer(answer.replace("\r\n", "\r\nconnection: close\r\n"))
        );
        await using client = new Client(server.origin);
        const url = `${server.origin}/a?b#c`;
        const wanted = await observe(await fetch(url));
        assertEquals(await observe(await client.request(url)), wanted);
        assertEquals(await observe(await client.fetch(url)), wanted);
      }
    } finally {
      useInternals(true);
    }
  });
}

Deno.test("a response may have a status that the constructor refuses, and any reason", async () => {
  await using server = peer(always("HTTP/1.1 999 Go Away\r\ncontent-length: 0\r\n\r\n"));
  await using client = new Client(server.origin);
  const { status, statusText, ok } = await client.request("/");
  assertEquals([status, statusText, ok], [999, "Go Away", false]);
});

Deno.test("Deno.serve takes a response as it is, whole or streamed", async () => {
  for (const body of ["", "abc", "x".repeat(300_000)]) {
    await using server = peer(always(ok(body, "x-from: upstream\r\n").replace("200", "418")));
    await using client = new Client(server.origin);
    await using front = site(() => client.request("/"));
    const response = await fetch(front.origin);
    assertEquals([response.status, response.headers.get("x-from")], [418, "upstream"]);
    assertEquals(await response.text(), body);
  }
});

Deno.test("1xx heads and trailers reach the caller", async () => {
  await using server = peer(always(
    "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" +
      "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\nX-Sum: 7\r\n\r\n",
  ));
  await using client = new Client(server.origin);
  for (const call of [client.fetch, client.request.bind(client)]) {
    const early = [];
    const response = await call("/", {
      onInformational: (status, headers) => early.push([status, headers.get("link")]),
    });
    assertEquals(early, [[100, null], [103, "</a>"]]);
    assertEquals(await response.text(), "a");
    assertEquals([...await getTrailers(response)], [["x-sum", "7"]]);
  }
});

Deno.test("dispatch keeps the case and order of headers, both ways", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const { promise, resolve, reject } = Promise.withResolvers();
  const headers = [["Zed", "1"], ["aBc", "2"], ["Zed", "3"]];
  client.dispatch({ path: "/a/../%7e?", headers }, { onResponse: resolve, onError: reject });
  const lines = "Zed: 1\r\naBc: 2\r\nZed: 3\r\n";
  const head = await (await server.accept()).answer(`HTTP/1.1 204 Fine\r\n${lines}\r\n`);
  assertEquals(head, `GET /a/../%7e? HTTP/1.1\r\nhost: ${server.host}\r\n${lines}\r\n`);
  assertEquals(await promise, { status: 204, statusText: "Fine", headers });
  assertThrows(() => client.dispatch({ path: "/" }, {}), TypeError, "onError");
});

Deno.test("a throw in a dispatch callback fails that exchange alone", async () => {
  await using server = peer(always());
  await using client = new Client(server.origin);
  for (const name of ["onStart", "onResponse", "onData"]) {
    const fail = () => {
      throw new RangeError(name);
    };
    const done = new Promise((onEnd, onError) =>
      client.dispatch({ path: "/" }, { [name]: fail, onEnd, onError })
    );
    await assertRejects(() => done, RangeError, name);
  }
  assertEquals(await bodyOf(client.request("/")), "ok");
});

Deno.test("upgrade and connect hand the socket over, with the bytes that came early", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const cases = [
    [
      () => client.upgrade("/chat", "irc"),
      "101 Switching",
      `GET /chat HTTP/1.1\r\nhost: ${server.host}\r\nconnection: upgrade\r\nupgrade: irc`,
    ],
    [
      () => client.connect("db.test:5432"),
      "200 OK",
      "CONNECT db.test:5432 HTTP/1.1\r\nhost: db.test:5432",
    ],
  ];
  for (const [call, status, head] of cases) {
    const pending = call();
    const wire = await server.accept();
    assertEquals(await wire.answer(`HTTP/1.1 ${status}\r\nx: y\r\n\r\nearly`), `${head}\r\n\r\n`);
    const { response, socket } = await pending;
    assertEquals([response.headers.get("x"), client.state], ["y", "idle"]);
    await new Wire(socket).send("ping");
    assertEquals(await wire.take(4), "ping");
    await wire.send(" late");
    wire.close();
    assertEquals(await new Response(socket.readable).text(), "early late");
  }
});

Deno.test("an upgrade that is refused says how, and one that nobody asked for is an error", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const refused = fails(client.upgrade("/", "irc"), "UPGRADE_REFUSED", true);
  const wire = await server.accept();
  await wire.answer("HTTP/1.1 426 No\r\ncontent-length: 2\r\n\r\nno");
  const error = await refused;
  assertInstanceOf(error, UpgradeError);
  assert(error.response.status === 426);
  const unasked = fails(client.request("/"), "INVALID_RESPONSE");
  await wire.answer("HTTP/1.1 101 Switching\r\n\r\n");
  await unasked;
});

Deno.test("tiny chunks that nobody reads yet are joined, and none waits for a later one", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const pending = client.request("/");
  const wire = await server.accept();
  await wire.answer("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n");
  const reader = (await pending).body.getReader();
  const read = async (count) => {
    const chunks = [];
    while (chunks.join("").length < count) chunks.push(textOf((await reader.read()).value));
    return chunks;
  };
  await wire.send("1\r\na\r\n1\r\nb\r\n1\r\nc\r\n");
  assertEquals((await read(3)).join(""), "abc");
  await wire.send(`${"1\r\nx\r\n".repeat(5000)}0\r\n\r\n`);
  await until(() => client.stats.running === 0);
  const chunks = await read(5000);
  assert(chunks.length < 10 && (await reader.read()).done, `${chunks.length} chunks`);
});
