/** What Deno's `fetch` accepts, ours accepts, and makes the same of it. */
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { Agent, Pool } from "../../../client/mod.ts";
import { pipeline } from "../../../pipeline/mod.ts";
import { always, bodyOf, event, fails, mirror, ok, peer, site, streamOf, textOf } from "../util.ts";
import { ANSWERS, answerUrl, CALLS, outcome, TEXT, witness } from "./cases.ts";

// Framing and the defaults may differ. A Host of the caller's is sent by ours alone.
const OWN_FIELDS = /^(accept-(encoding|language)|content-length|transfer-encoding|host):/;

function essence({ status, url, redirected, type, body, seen }) {
  const requests = seen.map(({ line, fields, body }) => ({
    line,
    body,
    fields: fields.filter((field) => !OWN_FIELDS.test(field)),
  }));
  // Ours keeps credentials out of the URL, which is often logged.
  return { status, url: url.replace(/\/\/[^/]*@/, "//"), redirected, type, body, requests };
}

Deno.test("every kind of argument gives the request that Deno's fetch sends", async () => {
  await using server = witness();
  await using agent = new Agent();
  await using pipe = pipeline().to(new Agent());
  using client = Deno.createHttpClient({});
  for (const [name, make] of Object.entries(CALLS)) {
    const theirs = await outcome(server, () => {
      const [input, init] = make(server.origin);
      return fetch(new Request(input, init), { client });
    });
    assertEquals(theirs.error, undefined, name);
    // Deno's own request is malformed, and loses its body.
    if (name === "a text that says identity") theirs.seen[0].body = "abc";
    for (const { fetch } of [agent, pipe]) {
      const ours = await outcome(server, () => fetch(...make(server.origin)));
      assertEquals(ours.error, undefined, name);
      assertEquals(essence(ours), essence(theirs), name);
    }
  }
});

Deno.test("every kind of answer that Deno's fetch reads is read alike", async () => {
  await using server = witness();
  await using agent = new Agent();
  using client = Deno.createHttpClient({});
  const refused = [];
  for (const name of Object.keys(ANSWERS)) {
    const url = answerUrl(server.origin, name);
    const theirs = await outcome(server, () => fetch(url, { client }));
    const ours = await outcome(server, () => agent.fetch(url));
    if (ours.error) refused.push(`${name}: ${ours.error.code}`);
    // Deno neither asks for these nor decodes them.
    if (/deflate|zstd/.test(name)) {
      if (!ours.error) assertEquals(ours.body, /no bytes|204/.test(name) ? "" : TEXT, name);
    } else if (!theirs.error) {
      assertEquals(ours.error, undefined, name);
      assertEquals(essence(ours), essence(theirs), name);
    }
  }
  const damaged = ["gzip", "deflate", "br", "zstd"]
    .flatMap((name) => [`${name} cut short`, `${name} that is plain text`]);
  assertEquals(
    refused,
    [...damaged, "gzip with a wrong checksum"].map((name) => `${name}: DECODING_FAILED`),
  );
});

Deno.test("the bytes that came before a connection was lost are read before the error", async () => {
  await using server = peer((wire) => wire.answer(ok("abcd").slice(0, -1)));
  await using agent = new Agent();
  for (const mode of [undefined, "byob"]) {
    const [response] = await Promise.all([agent.fetch(server.origin), event(agent, "disconnect")]);
    const reader = response.body.getReader({ mode });
    const read = () => mode ? reader.read(new Uint8Array(2)) : reader.read();
    for (const text of mode ? ["ab", "c"] : ["abc"]) {
      assertEquals(textOf((await read()).value), text);
    }
    await fails(read(), "SOCKET_LOST");
  }
});

Deno.test("what could split a message or hide a loss is still refused", async () => {
  await using server = peer(always(ok("0\r\n\r\n", "transfer-encoding: chunked\r\n")));
  await using agent = new Agent();
  await fails(agent.fetch(`${server.origin}/a\r\nb`), "INVALID_REQUEST", false);
  await fails(agent.fetch(server.origin), "INVALID_RESPONSE");
  await using silent = peer((wire) => wire.rest());
  const init = { method: "POST", body: streamOf("abc"), headers: { "content-length": "9" } };
  await fails(agent.fetch(silent.origin, init), "INVALID_REQUEST");
});

Deno.test("file URLs are read only with fileUrls, and never by way of a redirect", async () => {
  await using server = site(() => Response.redirect(import.meta.url));
  const text = await Deno.readTextFile(new URL(import.meta.url));
  for (const wrap of [(client) => client, (client) => pipeline().to(client)]) {
    await using closed = wrap(new Agent());
    const { message } = await fails(closed.fetch(import.meta.url), "INVALID_REQUEST");
    assertStringIncludes(message, "fileUrls");
    for (
      const client of [new Agent({ fileUrls: true }), new Pool(server.origin, { fileUrls: true })]
    ) {
      await using open = wrap(client);
      assertEquals(await bodyOf(open.fetch(import.meta.url)), text);
      await fails(open.fetch(server.origin), "REDIRECT_REFUSED");
    }
  }
});

Deno.test("an Agent resolves a relative URL against --location", async () => {
  await using server = site(mirror);
  const script = `
    import { Agent } from "${import.meta.resolve("../../../client/mod.ts")}";
    for (const call of [fetch, new Agent().fetch]) console.log((await (await call("c?d")).json()).url);`;
  const args = ["eval", "--location", `${server.origin}/a/b`, script];
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
  assert(success, new TextDecoder().decode(stderr));
  assertEquals(new TextDecoder().decode(stdout), `${server.origin}/a/c?d\n`.repeat(2));
});
