/** Our frames and HPACK against those of Deno.serve and node:http2. nginx is in tests/interop. */
import { createSecureServer, createServer } from "node:http2";
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { HpackEncoder } from "../../../client/http2/hpack.ts";
import { Client, Pool } from "../../../client/mod.ts";
import { certificates } from "../../support/certificates.ts";
import { bodyOf, fails, HOST, site, streamOf, trickling } from "../util.ts";
import { h2, HTTP_1_1_REQUIRED } from "./frames.ts";

async function listening(server, scheme = "http") {
  await new Promise((resolve) => server.listen(0, HOST, resolve));
  return {
    origin: `${scheme}://${HOST}:${server.address().port}`,
    [Symbol.asyncDispose]: () => new Promise((resolve) => server.close(resolve)),
  };
}

// Those of HPACK's static table that a message can carry either way without changing its meaning.
const NAMES = `accept-charset accept-encoding accept-language accept-ranges accept
  access-control-allow-origin age allow authorization cache-control content-disposition
  content-encoding content-language content-location content-range content-type cookie date etag
  expires from if-match if-modified-since if-none-match if-range if-unmodified-since last-modified
  link location max-forwards proxy-authenticate proxy-authorization range referer refresh
  retry-after server strict-transport-security user-agent vary via www-authenticate`.split(/\s+/);

/** Each answers with the body that it got, and with each header twice: as it is, and as x-saw-*. */
const reflected = (pairs) =>
  Object.fromEntries(
    pairs.filter(([name]) => NAMES.includes(name) || name.startsWith("x-"))
      .flatMap(([name, value]) => [[name, value], [`x-saw-${name}`, value]]),
  );
const PEERS = {
  "Deno.serve": () =>
    site(({ body, headers }) => new Response(body, { headers: reflected([...headers]) })),
  "node:http2": () =>
    listening(
      createServer({ settings: { headerTableSize: 300, initialWindowSize: 10_000 } })
        .on("stream", (stream, headers) => {
          stream.respond(reflected(Object.entries(headers)));
          stream.pipe(stream);
        }),
    ),
};

for (const [name, start] of Object.entries(PEERS)) {
  for (const [how, connector] of [["whole", undefined], ["byte by byte", trickling]]) {
    Deno.test(`${name}, read ${how}: headers cross both ways while the tables turn over`, async () => {
      await using server = await start();
      await using client = new Client(server.origin, { ...h2, connector });
      await Promise.all(Array.from({ length: 8 }, async (_, round) => {
        const headers = NAMES.map((name, i) => [name, `${i} ${round >> 1}`]);
        const response = await client.request("/", { method: "POST", headers, body: `${round}` });
        assertEquals(await response.text(), `${round}`);
        for (const [name, value] of headers) {
          assertEquals(response.headers.get(name), value);
          assertEquals(response.headers.get(`x-saw-${name}`), value);
        }
      }));
    });
  }

  Deno.test(`${name}: bodies larger than every window cross both ways at once`, async () => {
    await using server = await start();
    await using client = new Client(server.origin, h2);
    await Promise.all([1, 2, 3].map(async (step) => {
      const body = Array.from({ length: 400_000 }, (_, i) => i * step).join();
      assert(await bodyOf(client.request("/", { method: "POST", body })) === body);
    }));
    assertEquals(client.stats.connected, 1);
  });
}

Deno.test("every byte that a header can hold is decoded from Deno.serve's Huffman code", async () => {
  const codes = Array.from({ length: 224 }, (_, i) => i === 95 ? 9 : i + 32);
  const value = `<${String.fromCharCode(...codes)}>`;
  await using server = site(() => new Response(null, { headers: { x: value } }));
  await using client = new Client(server.origin, h2);
  assertEquals((await client.request("/")).headers.get("x"), value);
});

for (const [name, start] of Object.entries(PEERS)) {
  Deno.test(`${name} reads every byte that a header can hold from our Huffman code`, async () => {
    await using server = await start();
    await using client = new Client(server.origin, h2);
    const codes = Array.from({ length: 224 }, (_, i) => i === 95 ? 9 : i + 32);
    // With enough short codes that the whole is shorter than its text.
    const value = `${"e".repeat(1200)}${String.fromCharCode(...codes)}e`;
    assert(new HpackEncoder().encode([["x-all", value]]).length < value.length);
    const response = await client.request("/", { method: "POST", headers: { "x-all": value } });
    await response.text();
    assertEquals(response.headers.get("x-saw-x-all"), value);
  });
}

Deno.test("a request's head that needs several frames arrives whole", async () => {
  await using server = await PEERS["node:http2"]();
  await using client = new Client(server.origin, h2);
  const value = "v".repeat(20_000);
  const response = await client.request("/", { method: "POST", headers: { "x-big": value } });
  await response.text();
  assert(response.headers.get("x-saw-x-big") === value);
});

const { ca, cert, key } = await certificates();

/** Answers with the protocol and the body, but over HTTP/2 turns /old down in the given way. */
function oldFashioned(refuse) {
  const server = createSecureServer({ cert, key, allowHTTP1: true }, (request, response) => {
    if (request.httpVersion === "2.0" && request.url === "/old") {
      return refuse(request.stream.on("error", () => {}));
    }
    let body = "";
    request.on("data", (chunk) => body += chunk);
    request.on("end", () => response.end(`${request.httpVersion} ${body}`));
  });
  return listening(server.on("sessionError", () => {}), "https");
}

const reset = (stream) => stream.close(HTTP_1_1_REQUIRED);

for (const Kind of [Client, Pool]) {
  Deno.test(`${Kind.name}: after HTTP_1_1_REQUIRED even a POST is sent again over HTTP/1.1`, async () => {
    await using server = await oldFashioned(reset);
    await using client = new Kind(server.origin, { caCerts: [ca] });
    const post = (path) => bodyOf(client.request(path, { method: "POST", body: "x" }));
    assertEquals(await Promise.all(["/old", "/new", "/old"].map(post)), [
      "1.1 x",
      "2.0 x",
      "1.1 x",
    ]);
    assertEquals(await post("/old"), "1.1 x");
    if (Kind === Pool) assertEquals(await post("/new"), "2.0 x");
  });
}

Deno.test("a GOAWAY with HTTP_1_1_REQUIRED sends a GET again over HTTP/1.1", async () => {
  await using server = await oldFashioned(({ session }) => session.goaway(HTTP_1_1_REQUIRED));
  await using pool = new Pool(server.origin, { caCerts: [ca], connections: 1 });
  assertEquals(await bodyOf(pool.request("/old")), "1.1 ");
});

Deno.test("HTTP_1_1_REQUIRED is an error if the protocol is fixed, or the body is spent", async () => {
  await using server = await oldFashioned(reset);
  for (const [options, body] of [[h2, "x"], [{}, streamOf("x")]]) {
    await using pool = new Pool(server.origin, { caCerts: [ca], ...options });
    const { message } = await fails(pool.request("/old", { method: "POST", body }), "STREAM_RESET");
    assertStringIncludes(message, "HTTP_1_1_REQUIRED");
  }
});
