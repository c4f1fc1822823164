/** The cache above a client, above a proxy, and on both sides of a Worker, on real sockets. */
import { assertEquals, assertNotEquals, assertRejects } from "@std/assert";
import { Agent, Pool } from "../../../../client/mod.ts";
import { cache, compress, proxy, type Target } from "../../../../pipeline/mod.ts";
import { serve, workers } from "../../../../server/mod.ts";
import { serveInMemory } from "../../../../server/testing.ts";
import { encode, site, through } from "../../util.ts";
import { didWith, FRESH } from "./util.ts";
import { BACKENDS } from "../../../support/matrix.ts";

const PAGES = new URL("./apps/pages.ts", import.meta.url);
const logger = { error() {}, warn() {} };

async function served(target: Target, adapter?: "node") {
  const server = await serve(target, { hostname: "127.0.0.1", port: 0, logger, adapter });
  const client = Deno.createHttpClient({});
  const send = (path: string, init?: RequestInit) =>
    fetch(new URL(path, server.url), { client, ...init });
  return {
    url: new URL(server.url).origin,
    send,
    text: async (path: string) => await (await send(path)).text(),
    [Symbol.asyncDispose]: () => (client.close(), server[Symbol.asyncDispose]()),
  };
}

Deno.test("above a client, each hop of a redirect and an encoded body come from the cache", async () => {
  let calls = 0;
  await using origin = site([compress({ threshold: 0 })], ({ url }) => {
    calls++;
    return url.endsWith("/old")
      ? new Response(null, { status: 301, headers: { ...FRESH, location: "/new" } })
      : new Response("moved here", { headers: FRESH });
  });
  await using web = through([cache({ shared: false })], new Agent());
  for (const cache of ["default", "default", "reload"] as const) {
    const response = await web.fetch(`${origin.url}/old`, { cache });
    const { url, redirected } = response;
    assertEquals([url, redirected, await response.text()], [
      `${origin.url}/new`,
      true,
      "moved here",
    ]);
    assertEquals(calls, cache === "reload" ? 4 : 2);
  }
});

Deno.test("above the global fetch, a decoded body is stored as decoded", async () => {
  const answer = () => new Response("plain", { headers: FRESH });
  await using origin = site([compress({ threshold: 0 })], answer);
  await using web = through([cache()], (request) => origin.fetch(new URL(request.url).pathname));
  await (await web.fetch(origin.url)).text();
  const hit = await web.fetch(origin.url);
  assertEquals([await hit.clone().text(), await didWith(hit)], ["plain", "hit"]);
});

Deno.test("above a proxy, a large body is stored and a connection that breaks is not", async () => {
  const large = Uint8Array.from({ length: 3e6 }, (_, i) => i % 251);
  const breaks = Promise.withResolvers<void>();
  let calls = 0;
  async function* broken() {
    yield encode("part");
    await breaks.promise;
    throw new Error("cut");
  }
  await using origin = await served(() =>
    new Response(++calls === 1 ? ReadableStream.from(broken()) : large, { headers: FRESH })
  );
  await using gateway = await served(through([cache()], proxy(new Pool(origin.url))));
  const cut = await gateway.send("/cut");
  breaks.resolve();
  await assertRejects(() => cut.bytes());
  for (let i = 0; i < 3; i++) {
    const bytes = await (await gateway.send("/cut")).bytes();
    assertEquals(bytes.length === large.length && bytes.every((b, at) => b === large[at]), true);
  }
  assertEquals(calls, 2);
});

Deno.test("a proxy above rewrites the Location of a hit as it did that of the miss", async () => {
  await using origin = site([], ({ url }) => {
    const headers = { ...FRESH, location: new URL("/new", url).href };
    return new Response(null, { status: 301, headers });
  });
  const upstream = through([cache()], new Pool(origin.url));
  await using gateway = site([], proxy(upstream, { rewriteLocation: true }));
  const locations = [];
  for (const did of ["fwd=uri-miss; stored", "hit"]) {
    const response = await gateway.fetch("/old", { redirect: "manual" });
    assertEquals(await didWith(response), did);
    locations.push(new URL(response.headers.get("location")!, gateway.url).href);
  }
  assertEquals(locations, [`${gateway.url}/new`, `${gateway.url}/new`]);
});

for (const backend of BACKENDS) {
  Deno.test(`on the listener a hit costs no Worker (${backend})`, async () => {
    const pool = workers(PAGES, { backend, min: 1, max: 1, logger });
    let sent = 0;
    await using server = await served(through([cache(), (_, next) => (sent++, next())], pool));
    const pages = await Promise.all(Array.from({ length: 30 }, () => server.text("/")));
    pages.push(await server.text("/"));
    assertEquals([new Set(pages).size, sent], [1, 1]);
    await didWith(await server.send("/", { method: "POST", body: "a" }));
    assertNotEquals(await server.text("/"), pages[0]);
  });
}

Deno.test("on the listener a stale page is renewed by a Worker after its request has ended", async () => {
  await using server = await served(through([cache()], workers(PAGES, { max: 1, logger })));
  const path = "/?control=max-age=0,stale-while-revalidate=600";
  const first = await server.text(path);
  assertEquals(await server.text(path), first);
  let response: Response;
  do response = await server.send(path); while (await response.text() === first);
  assertEquals(response.headers.get("cache-status")!.includes("; hit"), true);
});

Deno.test("sending a hit leaves the entry whole, on each listener and from a Worker", async () => {
  const app = new URL("./apps/memory_pages.ts", import.meta.url);
  const { default: here } = await import(app.href);
  await using deno = await served(here);
  await using node = await served(here, "node");
  await using memory = await serveInMemory(here);
  await using worker = await served(workers(app, { min: 1, max: 1, logger }));
  for (const send of [deno.send, node.send, memory.fetch, worker.send]) {
    for (const size of [5, 100_000, 600_000]) {
      for (let i = 0; i < 3; i++) {
        const bytes = await (await send(`/${size}`)).bytes();
        assertEquals([bytes.length, bytes.every((byte) => byte === 7)], [size, true]);
        bytes.fill(0);
      }
    }
  }
});

Deno.test("a body whose Worker dies is not stored", async () => {
  await using server = await served(through([cache()], workers(PAGES, { max: 1, logger })));
  await assertRejects(() => server.text("/dies"));
  const stored = await server.send("/dies", { headers: { "cache-control": "only-if-cached" } });
  assertEquals(await didWith(stored), "detail=only-if-cached");
});

Deno.test("Workers that each have a cache share one SQLite file", async () => {
  const dir = await Deno.makeTempDir();
  try {
    const app = new URL(`./apps/sqlite_pages.ts?file=${dir}/cache.db`, import.meta.url);
    await using server = await served(workers(app, { isolation: "fresh", max: 2, logger }));
    const paths = ["/a", "/b", "/c"];
    const first = await Promise.all(paths.map(server.text));
    assertEquals([await Promise.all(paths.map(server.text)), new Set(first).size], [first, 3]);
  } finally {
    await Deno.remove(dir, { recursive: true });
  }
});
