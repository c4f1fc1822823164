/** The cache, the router, the proxy and the app agree on what a request asks for. */
import { assertEquals, assertRejects } from "@std/assert";
import * as fc from "fast-check";
import {
  bearerAuth,
  cache,
  choose,
  type Handler,
  HttpError,
  key,
  type Layer,
  pipeline,
  proxy,
  router,
  type Target,
  trustProxies,
} from "../../../../pipeline/mod.ts";
import { serve, workers } from "../../../../server/mod.ts";
import { encode, get, raw, site, through } from "../../util.ts";
import { cached, clock, dateAt, FRESH } from "./util.ts";
import { allOr } from "../../../support/matrix.ts";

const PUBLIC = { "cache-control": "public, max-age=60" };
const logger = { error() {}, warn() {} };
const tenant = key("tenant", { propagate: true });

async function listen(front: "deno" | "node" | "bare", target: Target) {
  if (front === "bare") return site([], target);
  const server = await serve(target, { hostname: "127.0.0.1", port: 0, logger, adapter: front });
  const port = Number(new URL(server.url).port);
  return { port, [Symbol.asyncDispose]: () => server[Symbol.asyncDispose]() };
}

const bodyOf = (answer: string) => answer.slice(answer.indexOf("\r\n\r\n") + 4);

/** The parts of a request, each in spellings that some reader takes for the same. */
const PARTS = {
  origin: ["", "http://site.test", "http://other.test"],
  folder: ["/site", "/other", "/x/../site", "/site/.", "/%73ite", "/site\\x\\.."],
  path: ["/home", "/draft/home", "/draft/%2e%2e/home", "/home/", "//home", "/", ""],
  end: ["", "#x", "?a", "?a#x", "#x?a", "?", "#/../draft"],
  host: ["Host: site.test", "Host: other.test", "Host: site.test:80", "Host: site.test/site"],
  connection: ["", "accept-language", "x-theme", "x-forwarded-host", "baggage", "te"]
    .map((name) => `Connection: close${name && `, ${name}`}`),
  language: ["Accept-Language: de", "", "Accept-Language: d e", "Accept-Language: en"],
  theme: ["X-Theme: a, b", "X-Theme: a\r\nX-Theme: b", "X-Theme: a", "X-Theme:", ""],
  client: ["X-Client: 192.0.2.1", "X-Client: 192.0.2.2", "X-Client: 2001:db8::1"],
  claim: ["", "X-Forwarded-For: 192.0.2.9", "X-Forwarded-Host: b.test", "Forwarded: host=b.test"],
  carried: ["", "X-Tenant: a", "X-Tenant: b", "Baggage: tenant=a", "X-Request-Id: 1"],
  user: ["", "X-Staff: yes"],
};
const VARIED = ["accept-language", "x-theme", "x-forwarded-for", "forwarded", "baggage"];
type Parts = Record<keyof typeof PARTS, string>;

const anyOf = (values: string[]) => fc.constantFrom(...values);
const parts = Object.entries(PARTS);
/** Mostly the plain spelling, so that most requests reach the cache. */
const base = fc.record(Object.fromEntries(parts.map(([name, values]) => [
  name,
  fc.oneof({ arbitrary: fc.constant(values[0]), weight: 2 }, anyOf(values)),
])));
const change = fc.oneof(...parts.map(([name, values]) => fc.record({ [name]: anyOf(values) })));
const visit = fc.record({
  below: fc.constantFrom("app", "proxy"),
  mounted: fc.boolean(),
  vary: fc.subarray(VARIED),
  base,
  changes: fc.array(change, { minLength: 8, maxLength: 8 }),
});

async function ask(port: number, request: Parts, ...more: string[]): Promise<string> {
  const { origin, folder, path, end, ...fields } = request;
  const lines = [`GET ${origin}${folder}${path}${end} HTTP/1.1`, ...Object.values(fields), ...more];
  const conn = await Deno.connect({ hostname: "127.0.0.1", port });
  await conn.write(encode(`${lines.filter(Boolean).join("\r\n")}\r\n\r\n`));
  return await new Response(conn.readable).text();
}

/** Layers that know things of a request which its URL and the fields in Vary do not show. */
const knowing: Layer = (request, next, context) => {
  const name = request.headers.get("x-tenant");
  if (name) context.set(tenant, name);
  const hostname = request.headers.get("x-client")!;
  return next(request, context.with({ remoteAddr: { transport: "tcp", hostname, port: 1 } }));
};
const hideDrafts: Layer = (request, next) =>
  request.headers.has("x-staff") || !request.url.includes("/draft/")
    ? next()
    : next(new Request(request.url.replace("/draft/", "/"), request));

/** An origin that tells all that it may depend on, and the layers above it. */
function stack(below: string, mounted: boolean, vary: string[]): Target {
  const origin: Handler = ({ url, headers }, { params }) => {
    const site = ["host", "x-forwarded-host", "x-forwarded-proto"].map((name) => headers.get(name));
    const forwarded = /host=[^;]*/.exec(headers.get("forwarded") ?? "");
    const varied = vary.map((name) => headers.get(name));
    // A fragment is no part of a target, but an app that is given one takes it for the path's end.
    const seen = [
      url,
      params.folder,
      site[0] ?? new URL(url).host,
      site.slice(1),
      forwarded,
      varied,
    ];
    return Response.json(seen, { headers: { ...PUBLIC, vary: vary.join() } });
  };
  const withoutCache: Layer = (request, next) =>
    next(request.url.includes("#") ? withUrl(request, request.url.split("#")[0]!) : request);
  const [plain, caching] = [withoutCache, cache()].map((layer) => pipeline().use(layer));
  const pick = choose(({ headers }) => headers.has("x-direct") ? plain : caching);
  const pipe = through([knowing, hideDrafts, pick], below === "app" ? origin : proxy(origin));
  const routes = router();
  return mounted ? routes.mount("/:folder", pipe) : routes.all("/*", pipe);
}

const withUrl = (request: Request, url: string) => Object.create(request, { url: { value: url } });

for (const front of allOr(["deno", "node", "bare"] as const, ["deno"])) {
  Deno.test(`a cached answer is the one that the origin would give (${front})`, async () => {
    let current;
    let hits = 0;
    await using server = await listen(
      front,
      (request, context) => current.handle(request, context),
    );
    const property = fc.asyncProperty(visit, async ({ below, mounted, vary, base, changes }) => {
      current = stack(below, mounted, vary);
      // Those before the base request may fill its key, and those after it may read it.
      const near = changes.map((change) => ({ ...base, ...change }));
      for (const request of [...near.slice(0, 4), base, ...near.slice(4)]) {
        const got = await ask(server.port, request);
        if (!got.includes("; hit")) continue;
        hits++;
        assertEquals(bodyOf(got), bodyOf(await ask(server.port, request, "X-Direct: yes")));
      }
    });
    await fc.assert(property, { seed: 23, numRuns: 100 });
    assertEquals(hits > 60, true, `only ${hits} hits were compared`);
  });

  Deno.test(`an app gets the path that its route was chosen by (${front})`, async () => {
    const app: Handler = ({ url }) => new Response(url);
    const routes = router().all("/admin/*", () => new Response("refused")).all("/*", app);
    await using server = await listen(front, routes);
    const cases = [
      ["/admin/../a", "/a"],
      ["/admin/%2E%2e/a?b/../c", "/a?b/../c"],
      ["/admin\\..\\a", "/a"],
      ["/a#/../admin/b", "/a"],
      ["/.well-known/{a}?b\\'", "/.well-known/{a}?b\\'"],
    ];
    for (const [sent, seen] of cases) {
      assertEquals(bodyOf(await raw(server.port, `GET ${sent}`)), `http://site.test${seen}`);
    }
    assertEquals(bodyOf(await raw(server.port, "GET /a/../admin/b")), "refused");
  });
}

Deno.test("a fragment does not make a node:http app store its 404 for the page", async () => {
  for (const front of ["deno", "bare"] as const) {
    const pool = workers(new URL("./apps/node_pages.ts", import.meta.url), { max: 1, logger });
    await using server = await listen(front, through([cache()], pool));
    for (const target of ["/page#x", "/page"]) {
      assertEquals(bodyOf(await raw(server.port, `GET ${target}`)), "the page");
    }
  }
});

Deno.test("a field that Connection names does not choose what others get", async () => {
  const origin: Handler = ({ headers }) =>
    new Response(headers.get("accept-language") ?? "en", {
      headers: { ...FRESH, vary: "accept-language" },
    });
  await using server = site([cache()], proxy(origin));
  const ask = async (...more: string[]) =>
    bodyOf(await raw(server.port, "GET /", "Accept-Language: de", ...more));
  assertEquals([await ask("Connection: accept-language"), await ask()], ["en", "de"]);
});

Deno.test("a response that varies by X-Forwarded-For is kept for each client", async () => {
  let calls = 0;
  const origin: Handler = ({ headers }) =>
    new Response(`${headers.get("x-forwarded-for")} ${++calls}`, {
      headers: { ...FRESH, vary: "X-Forwarded-For" },
    });
  const pipe = through([cache()], proxy(origin));
  const seen = [];
  for (const hostname of ["192.0.2.1", "192.0.2.2", "192.0.2.1"]) {
    const remoteAddr = { transport: "tcp", hostname, port: calls };
    seen.push(await (await pipe.handle(get(), { remoteAddr })).text());
  }
  assertEquals(seen, ["192.0.2.1 1", "192.0.2.2 2", "192.0.2.1 1"]);
});

Deno.test("a host that trustProxies below reads from Forwarded is part of the key", async () => {
  const trust = trustProxies(["127.0.0.1"], { header: "forwarded", publicUrl: true });
  await using server = site([cache(), trust], ({ url }) => new Response(url, { headers: FRESH }));
  for (const host of ["a.test", "b.test"]) {
    const answer = await raw(server.port, "GET /", `Forwarded: for=192.0.2.1;host=${host}`);
    assertEquals(bodyOf(answer), `http://${host}/`);
  }
});

Deno.test("a hit skips no second authentication layer, whatever identity it gives", async () => {
  const anyone = bearerAuth({ verify: (token) => token });
  const staff = bearerAuth({ verify: (token) => token === "ann" && token });
  const guarded = through([staff], () => new Response("staff", { headers: PUBLIC }));
  const as = (user: string) => get("/", { headers: { authorization: `Bearer ${user}` } });
  for (const below of [guarded, proxy(guarded)]) {
    const pipe = through([anyone, cache()], below);
    assertEquals(await (await pipe.handle(as("ann"))).text(), "staff");
    assertEquals((await assertRejects(() => pipe.handle(as("bob")), HttpError)).status, 401);
  }
});

Deno.test("below a mount, a URL that a layer has rewritten has an entry of its own", async () => {
  const page: Handler = ({ url }) => new Response(new URL(url).pathname, { headers: FRESH });
  const routes = router().mount("/site", hideDrafts, cache(), page);
  const text = async (headers = {}) =>
    await (await routes.handle(get("/site/draft/home", { headers }))).text();
  const staff = { "x-staff": "yes" };
  assertEquals([await text(staff), await text(), await text(staff)], [
    "/draft/home",
    "/home",
    "/draft/home",
  ]);
});

Deno.test("tenants stay apart when a layer above their mount has chosen the prefix", async () => {
  const page: Handler = (_, { params }) => new Response(params.tenant, { headers: FRESH });
  const toTenant: Layer = (request, next) => next(get(`/${request.headers.get("x-tenant")}/home`));
  const pipe = through([toTenant], router().mount("/:tenant", cache(), page));
  for (const name of ["a", "b"]) {
    const response = await pipe.handle(get("/home", { headers: { "x-tenant": name } }));
    assertEquals(await response.text(), name);
  }
});

Deno.test("If-Range with a weak validator gets the whole response", async () => {
  using time = clock();
  const cases: [fields: Record<string, string>, condition: string, status: number][] = [
    [{ etag: '"a"' }, '"a"', 206],
    [{ etag: 'W/"a"' }, 'W/"a"', 200],
    [{ "last-modified": dateAt(-1), date: dateAt(0) }, dateAt(-1), 206],
    [{ "last-modified": dateAt(0), date: dateAt(0) }, dateAt(0), 200],
  ];
  for (const [fields, condition, status] of cases) {
    const { send } = cached(() => new Response("abc", { headers: { ...FRESH, ...fields } }));
    await send();
    time.pass(5);
    assertEquals((await send({ range: "bytes=1-", "if-range": condition })).status, status);
  }
});

Deno.test("a mode that wants the origin gets past a second cache", async () => {
  let calls = 0;
  await using origin = site([cache()], () => new Response(`${++calls}`, { headers: FRESH }));
  const near = through([cache()], ({ headers }) => origin.fetch("/", { headers }));
  const seen = [];
  for (const cache of ["default", "default", "no-cache", "reload", "no-store"] as const) {
    seen.push(await (await near.handle(get("/", { cache }))).text());
  }
  assertEquals(seen, ["1", "1", "2", "3", "4"]);
});
