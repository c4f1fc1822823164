/** Corners of RFC 9110, 9112 and 9113, and of the Fetch standard. */
import { assertEquals, assertStringIncludes } from "@std/assert";
import { Agent, Client } from "../../client/mod.ts";
import { accept, answer, frame, h2, head, HEADERS, literal } from "./http2/frames.ts";
import { always, bodyOf, fails, ok, owned, peer, streamOf, textOf } from "./util.ts";

const CHUNKS = "3\r\nabc\r\n0\r\n\r\n";
const IN_DOUBT = {
  "a close in a 1xx head": `HTTP/1.1 103 Hint\r\nconnection: close\r\n\r\n${ok("abc")}`,
  "a bare CR in a 1xx head": `HTTP/1.1 103 Hint\r\nx: a\rb\r\n\r\nHTTP/1.1 100 Go\r\n\r\n` +
    ok("abc"),
  "a length beside the coding identity": ok("abc", "transfer-encoding: identity\r\n"),
  "identity after chunked":
    `HTTP/1.1 200 OK\r\ntransfer-encoding: chunked, identity\r\n\r\n${CHUNKS}`,
  "an empty Transfer-Encoding in HTTP/1.0": ok(
    "abc",
    "connection: keep-alive\r\ntransfer-encoding:\r\n",
  ).replace("1.1", "1.0"),
};

for (const [name, text] of Object.entries(IN_DOUBT)) {
  Deno.test(`${name}: it is read, and the connection is closed`, async () => {
    await using server = peer(always(text));
    await using client = new Client(server.origin);
    for (const _ of [1, 2]) assertEquals(await bodyOf(client.request("/")), "abc");
    assertEquals(server.wires.length, 2);
  });
}

Deno.test("upgrade names itself in Connection, whatever else the caller put there", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const cases = [["keep-alive", "keep-alive, upgrade"], ["x, Upgrade", "x, Upgrade"]];
  for (const [connection, wanted] of cases) {
    const pending = client.upgrade("/", "irc", { headers: { connection } });
    const sent = await (await server.accept()).answer("HTTP/1.1 101 Switching\r\n\r\n");
    (await pending).socket.close();
    assertEquals([...sent.matchAll(/^connection: (.*)/gm)].map(([, v]) => v).join(", "), wanted);
  }
});

Deno.test("a redirect to a GET leaves behind all that described the body", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const names = ["digest", "content-digest", "repr-digest", "last-modified", "trailer"];
  const headers = names.map((name) => [name, "x"]);
  const pending = bodyOf(client.fetch("/", { method: "POST", headers }));
  const wire = await server.accept();
  const seen = [];
  for (const status of [307, 303, 200]) {
    const sent = await wire.answer(ok("", "location: /\r\n").replace("200", status));
    seen.push(names.filter((name) => sent.includes(`\n${name}:`)));
  }
  await pending;
  assertEquals(seen, [names, names, []]);
});

Deno.test("a streamed POST follows a 302 as a GET, which needs no body", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const pending = bodyOf(client.fetch("/", { method: "POST", body: streamOf("a") }));
  const wire = await server.accept();
  await wire.until("\r\n0\r\n\r\n");
  await wire.send(ok("", "location: /next\r\n").replace("200", "302"));
  assertStringIncludes(await wire.answer(), "GET /next ");
  assertEquals(await pending, "ok");
});

Deno.test("an integrity counts in upper case, and for a data URL", async () => {
  await using server = peer(always(ok("abc")));
  await using client = new Client(server.origin);
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode("abc"));
  const right = btoa(textOf(new Uint8Array(digest)));
  for (const url of ["/", "data:,abc"]) {
    for (const name of ["sha256", "SHA256"]) {
      assertEquals(await bodyOf(client.fetch(url, { integrity: `${name}-${right}` })), "abc");
      await fails(client.fetch(url, { integrity: `${name}-AAAA` }), "INTEGRITY_MISMATCH");
    }
  }
});

Deno.test("an integrity may be in base64url, and without padding", async () => {
  await using agent = new Agent();
  const right = "sha256-ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=";
  const urlSafe = right.replace("+", "-").replace("/", "_");
  for (const integrity of [right, urlSafe].flatMap((one) => [one, one.slice(0, -1)])) {
    assertEquals(await bodyOf(agent.fetch("data:,abc", { integrity })), "abc");
    await fails(agent.fetch("data:,abd", { integrity }), "INTEGRITY_MISMATCH");
  }
});

Deno.test("an HTTP/2 status below 100 is an error, and no 1xx", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const early = [];
  const pending = client.request("/", { onInformational: (status) => early.push(status) });
  const failed = fails(pending, "INVALID_RESPONSE", true);
  const wire = await accept(server);
  await wire.next(HEADERS);
  await wire.send(frame(HEADERS, 4, 1, literal(":status", "099")) + answer(1, "a"));
  await failed;
  assertEquals(early, []);
});

Deno.test("a data URL is read when this fetch has replaced the global one", async () => {
  await using agent = new Agent();
  const original = globalThis.fetch;
  let calls = 0;
  globalThis.fetch = (input, init) => {
    if (++calls > 1) throw new Error("It called itself");
    return agent.fetch(input, init);
  };
  try {
    assertEquals(await bodyOf(fetch("data:,hi")), "hi");
  } finally {
    globalThis.fetch = original;
  }
});

Deno.test("a malformed HTTP/2 response fails its own request, and no other", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const failed = fails(client.request("/"), "INVALID_RESPONSE", true);
  const other = bodyOf(client.request("/"));
  const wire = await accept(server);
  await wire.next(HEADERS).then(() => wire.next(HEADERS));
  await wire.send(head(1, literal("connection", "close")) + answer(3, "fine"));
  await failed;
  assertEquals(await other, "fine");
});
