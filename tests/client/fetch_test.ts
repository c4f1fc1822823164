import {
  brotliCompressSync,
  constants,
  deflateRawSync,
  deflateSync,
  gzipSync,
  zstdCompressSync,
} from "node:zlib";
import { assertEquals, assertInstanceOf, assertStrictEquals } from "@std/assert";
import { Agent, BalancedPool, DecodingError, Pool, RedirectError } from "../../client/mod.ts";
import { key, pipeline } from "../../pipeline/mod.ts";
import {
  always,
  bodyOf,
  fails,
  mirror,
  ok,
  owned,
  peer,
  reasonOf,
  site,
  streamOf,
  textOf,
} from "./util.ts";

/** `/307?to=…` redirects, `/hops/3` does so three times, and any other path is mirrored. */
async function redirecting(request: Request): Promise<Response> {
  const { pathname, searchParams } = new URL(request.url);
  const hops = Number(/^\/hops\/(\d+)/.exec(pathname)?.[1]);
  const location = hops ? `${hops - 1}` : searchParams.get("to");
  if (location === null) return mirror(request);
  await request.bytes();
  return new Response("moved", {
    status: hops ? 302 : Number(pathname.slice(1)),
    headers: { location },
  });
}

Deno.test("a redirect keeps or drops the method and body as the Fetch standard says", async () => {
  await using server = site(redirecting);
  await using pool = new Pool(server.origin);
  for (const status of [301, 302, 303, 307, 308]) {
    for (const method of ["POST", "PUT"]) {
      const response = await pool.fetch(`/${status}?to=/end`, {
        method,
        body: new Blob(["abc"], { type: "a/b" }),
      });
      const seen = await response.json();
      const kept = status > 303 || (status < 303 && method === "PUT");
      assertEquals(
        [seen.method, seen.body, seen.headers["content-type"]],
        kept ? [method, "abc", "a/b"] : ["GET", "", undefined],
      );
      assertEquals([response.url, response.redirected], [`${server.origin}/end`, true]);
    }
  }
  assertEquals(await bodyOf(pool.request("/302?to=/end")), "moved");
  assertEquals(await bodyOf(pool.fetch("/302?to=/end", { redirect: "manual" })), "moved");
});

Deno.test("a redirect that cannot be followed is an error", async () => {
  await using server = site(redirecting);
  await using pool = new Pool(server.origin);
  assertEquals((await pool.fetch("/hops/20")).url, `${server.origin}/hops/0`);
  for (const hops of [21, 1e9]) {
    assertInstanceOf(await fails(pool.fetch(`/hops/${hops}`), "TOO_MANY_REDIRECTS"), RedirectError);
  }
  await fails(pool.fetch("/hops/2", { maxRedirects: 1 }), "TOO_MANY_REDIRECTS");
  await fails(pool.fetch("/hops/1", { redirect: "error" }), "REDIRECT_REFUSED");
  await fails(pool.fetch("/302?to=file:///a"), "REDIRECT_REFUSED");
  await fails(
    pool.fetch("/307?to=/end", { method: "POST", body: streamOf("a") }),
    "REDIRECT_REFUSED",
  );
});

Deno.test("credentials do not follow a redirect to another origin, nor come back with one", async () => {
  await using home = site(redirecting);
  await using away = site(redirecting);
  const headers = { authorization: "a", cookie: "b", "proxy-authorization": "c", "x-plain": "d" };
  for (
    const make of [
      () => new Agent(),
      () => new Pool(home.origin),
      () => new BalancedPool([home.origin]),
      () => pipeline().to(new Pool(home.origin)),
    ]
  ) {
    await using client = make();
    const follow = async (to) => {
      const seen = await (await client.fetch(`${home.origin}/302?to=${to}`, { headers })).json();
      return [seen.url, Object.keys(headers).map((name) => seen.headers[name] ?? "").join("")];
    };
    assertEquals(await follow("/end"), [`${home.origin}/end`, "abcd"]);
    assertEquals(await follow(`${away.origin}/end`), [`${away.origin}/end`, "d"]);
    assertEquals(await follow(`${away.origin}/302?to=${home.origin}/end`), [
      `${home.origin}/end`,
      "d",
    ]);
  }
});

Deno.test("credentials in a URL become an Authorization header", async () => {
  await using server = site(mirror);
  await using agent = new Agent();
  const url = server.origin.replace("//", "//me:p%40ss@");
  for (const response of [await agent.fetch(url), await agent.request(url)]) {
    assertEquals((await response.json()).headers.authorization, `Basic ${btoa("me:p@ss")}`);
  }
});

Deno.test("fetch takes a context, data URLs and an integrity", async () => {
  await using server = site((request) => new Response(request.headers.get("baggage") ?? "abc"));
  await using pool = new Pool(server.origin);
  const tenant = key("tenant", { propagate: true });
  await using app = pipeline().to(async (_, context) => {
    context.set(tenant, "t1");
    const calls = [
      pool.fetch("/", { context }),
      pool.request("/", { context }),
      pool.handle(new Request("http://a/"), context),
    ];
    return Response.json(await Promise.all(calls.map(bodyOf)));
  });
  assertEquals(
    await (await app.handle(new Request("http://a/"))).json(),
    Array(3).fill("tenant=t1"),
  );
  assertEquals(await bodyOf(pool.fetch("data:,hi")), "hi");
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode("abc"));
  assertEquals(
    await bodyOf(pool.fetch("/", { integrity: `sha256-${btoa(textOf(new Uint8Array(digest)))}` })),
    "abc",
  );
  await fails(pool.fetch("/", { integrity: "sha256-AAAA" }), "INTEGRITY_MISMATCH");
});

const CODINGS = [
  ["gzip", gzipSync],
  ["X-GZIP", gzipSync],
  ["deflate", deflateSync],
  ["deflate", deflateRawSync],
  ["br", brotliCompressSync],
  ["zstd", zstdCompressSync],
  ["gzip, br", (bytes) => brotliCompressSync(gzipSync(bytes))],
];
const encoded = (name, bytes) => ok(textOf(bytes), `content-encoding: ${name}\r\n`);

for (const [name, encode] of CODINGS) {
  Deno.test(`${name} (${encode.name}) is decoded up to maxDecodedSize, and must be whole`, async () => {
    const text = Array.from({ length: 9000 }, (_, i) => i % 977).join();
    const bytes = encode(text);
    await using server = peer(async (wire) => {
      while (true) {
        await wire.send(
          encoded(name, await wire.path() === "/cut" ? bytes.subarray(0, -9) : bytes),
        );
      }
    });
    await using pool = new Pool(server.origin, { maxDecodedSize: text.length });
    const response = await pool.fetch("/");
    assertEquals([await response.text(), [...response.headers], response.url], [
      text,
      [],
      `${server.origin}/`,
    ]);
    assertEquals((await (await pool.request("/")).bytes()).length, bytes.length);
    await fails(bodyOf(pool.fetch("/", { maxDecodedSize: text.length - 1 })), "DECODED_TOO_LARGE");
    assertInstanceOf(await fails(bodyOf(pool.fetch("/cut")), "DECODING_FAILED"), DecodingError);
  });
}

Deno.test("gzip members and zstd frames that follow each other are all decoded", async () => {
  const checked = { params: { [constants.ZSTD_c_checksumFlag]: 1 } };
  const skippable = "\x50\x2a\x4d\x18\x02\0\0\0ab";
  const run = "b".repeat(500_000);
  const bodies = {
    gzip: [gzipSync("a"), gzipSync(run), gzipSync("c")].map(textOf).join(""),
    zstd: [
      zstdCompressSync("a", checked),
      zstdCompressSync(run),
      zstdCompressSync(""),
      zstdCompressSync("c"),
    ].map(textOf).join(skippable),
  };
  for (const [name, body] of Object.entries(bodies)) {
    for (const stream of [streamOf(body), streamOf(...body)]) {
      await using pipe = pipeline().to(() =>
        new Response(stream, { headers: { "content-encoding": name } })
      );
      assertEquals(await bodyOf(pipe.fetch("http://a/")), `a${run}c`);
    }
  }
});

Deno.test("a small body that decodes to 64 GiB is stopped at the cap", async () => {
  const member = gzipSync(new Uint8Array(1 << 24));
  const outer = textOf(
    gzipSync(new Uint8Array(await new Blob(Array(64).fill(member)).arrayBuffer())),
  );
  await using server = peer(always(ok(outer.repeat(64), "content-encoding: gzip, gzip\r\n")));
  await using pool = new Pool(server.origin, { maxDecodedSize: 1 << 22 });
  await fails(bodyOf(pool.fetch("/")), "DECODED_TOO_LARGE");
});

Deno.test("an empty or unknown coding is passed on, and a range asks for none", async () => {
  await using server = peer();
  await using pool = owned(new Pool(server.origin));
  const empty = bodyOf(pool.fetch("/"));
  const wire = await server.accept();
  const asked = async (answer) => /accept-encoding: (.*)/.exec(await wire.answer(answer))[1];
  assertEquals([await asked(ok("", "content-encoding: gzip\r\n")), await empty], [
    "gzip, deflate, br, zstd",
    "",
  ]);
  const unknown = bodyOf(pool.fetch("/", { headers: { range: "bytes=0-" } }));
  assertEquals([await asked(ok("raw", "content-encoding: pack\r\n")), await unknown], [
    "identity",
    "raw",
  ]);
});

Deno.test("a decoded body streams, and an abort or a cancel reaches the socket", async () => {
  await using server = peer();
  await using pool = owned(new Pool(server.origin));
  for (const cancels of [false, true]) {
    const abort = new AbortController();
    const pending = pool.fetch("/", { signal: abort.signal });
    const wire = await server.accept();
    await wire.answer(
      `HTTP/1.1 200 OK\r\ncontent-encoding: gzip\r\n\r\n${
        textOf(gzipSync("first", { finishFlush: 2 }))
      }`,
    );
    const reader = (await pending).body.getReader();
    assertEquals(textOf((await reader.read()).value), "first");
    if (cancels) await reader.cancel();
    else abort.abort(), assertStrictEquals(await reasonOf(reader.read()), abort.signal.reason);
    assertEquals(await wire.rest(), "");
  }
});
