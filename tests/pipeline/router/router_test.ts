import { assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import * as fc from "fast-check";
import {
  type Context,
  type Layer,
  lazy,
  pipeline,
  type Router,
  router,
} from "../../../pipeline/mod.ts";
import { pathOf } from "../../../pipeline/messages/url.ts";
import { echo, feed, get, ok, raw, site, statusOf, streamOf } from "../util.ts";

const say = (name: string) => (_: Request, { params }: Context) => Response.json([name, params]);

Deno.test("a literal beats a parameter, which beats a wildcard, whatever the order", async () => {
  await using server = site(
    [],
    router()
      .get("/users/*", say("rest")).get("/users/:id", say("one")).get("/users/me", say("me"))
      .get("/users/:name/posts/:post", say("post")).post("/users/new", say("new")).get(
        "/",
        say("root"),
      )
      .get("/café", say("cafe")),
  );
  const cases: [string, string, object][] = [
    ["/", "root", {}],
    ["/users/me?a=/b", "me", {}],
    ["/users/%6De", "me", {}],
    ["/users/a%20b%2Fc%25", "one", { id: "a b/c%" }],
    ["/users/new", "one", { id: "new" }],
    ["/users/me/posts/é", "post", { name: "me", post: "é" }],
    ["/users/me/posts", "rest", { "*": "me/posts" }],
    ["/users/", "rest", { "*": "" }],
    ["/users", "rest", { "*": "" }],
    ["/café", "cafe", {}],
  ];
  for (const [path, ...wanted] of cases) {
    assertEquals(await (await server.fetch(path)).json(), wanted, path);
  }
  assertEquals(await statusOf(server.fetch("/users/%E9")), 400);
});

Deno.test("parameters are typed from the path", async () => {
  const app = router().get("/:a/x/:b/*", (_, next) => next(), (_, { params }) => {
    const all: string[] = [params.a, params.b, params["*"]];
    // @ts-expect-error: not in the path
    params.c;
    return Response.json(all);
  });
  assertEquals(await (await app.handle(get("/1/x/2/3/4"))).json(), ["1", "2", "3/4"]);
});

/** What a route of `say` answers, or else the status. */
async function answerOf(app: Router, path: string, method = "GET") {
  const response = await app.handle(get(path, { method }));
  return response.ok ? await response.json() : response.status;
}

Deno.test("an optional parameter may be left out, and the first takes a segment", async () => {
  const app = router().get("/posts/:page?", say("posts")).get("/posts/new", say("new"))
    .get("/log/:year?/:month?", say("log")).get("/:lang?/about", say("about"));
  const cases = {
    "/posts": ["posts", {}],
    "/posts/2": ["posts", { page: "2" }],
    "/posts/new": ["new", {}],
    "/posts/": 404,
    "/posts/2/3": 404,
    "/log": ["log", {}],
    "/log/2026": ["log", { year: "2026" }],
    "/log/2026/01": ["log", { year: "2026", month: "01" }],
    "/about": ["about", {}],
    "/de/about": ["about", { lang: "de" }],
  };
  for (const [path, wanted] of Object.entries(cases)) {
    assertEquals(await answerOf(app, path), wanted, path);
  }
  assertEquals(await answerOf(app, "/posts", "PUT"), 405);
  assertEquals(await answerOf(router().get("/:page?", say("home")), "/"), ["home", {}]);
});

Deno.test("an optional parameter is typed as one", async () => {
  const app = router().get("/:user/:page?", (_, { params }) => {
    const user: string = params.user;
    // @ts-expect-error: it may be undefined
    const page: string = params.page;
    return Response.json([user, page, params.page?.length]);
  });
  assertEquals(await answerOf(app, "/ann/12"), ["ann", "12", 2]);
});

Deno.test("a pattern that is refused for one of its paths adds none of them", async () => {
  const app = router().get("/posts", say("all"));
  assertThrows(() => app.get("/posts/:page?", ok), TypeError, '"/posts" already');
  assertEquals(await answerOf(app, "/posts/2"), 404);
});

Deno.test("a colon inside a segment is literal", async () => {
  const app = router().get("/items:batch", say("batch")).get("/@:user", say("at"));
  assertEquals(await answerOf(app, "/items:batch"), ["batch", {}]);
  assertEquals(await answerOf(app, "/@:user"), ["at", {}]);
  assertEquals([await answerOf(app, "/items1"), await answerOf(app, "/@ann")], [404, 404]);
});

const slashed = (trailingSlash: "ignore" | "redirect" | undefined) =>
  router({ trailingSlash }).get("/users/:id", say("user")).get("/docs/", say("docs"))
    .get("/both", say("bare")).get("/both/", say("slashed")).post("/form", echo)
    .get("/files/*", say("files")).get("/files/list", say("list"));

Deno.test("a trailing slash can be ignored", async () => {
  const cases = {
    "/users/7/": ["user", { id: "7" }],
    "/docs": ["docs", {}],
    "/both": ["bare", {}],
    "/both/": ["slashed", {}],
    "/files/list/": ["list", {}],
    "/files/a/": ["files", { "*": "a/" }],
    "/users/7//": 404,
    "/": 404,
    "/form/": 405,
  };
  for (const [path, wanted] of Object.entries(cases)) {
    assertEquals(await answerOf(slashed("ignore"), path), wanted, path);
  }
  assertEquals(await answerOf(slashed(undefined), "/users/7/"), 404);
  assertThrows(() => slashed(true as never), TypeError, "trailingSlash");
  assertThrows(() => router({ strict: false } as never), TypeError, "Unknown router option");
});

Deno.test("a trailing slash can be redirected, under a mount too, with query and body", async () => {
  await using server = site([], router().mount("/v1", slashed("redirect")));
  const cases = {
    "/users/7/?a=b": "/users/7?a=b",
    "/users/https:b/": "/users/https:b",
    "/users/%2Fb/": "/users/%2Fb",
    "/docs": "/docs/",
    "/both/": "/both/",
  };
  for (const [path, wanted] of Object.entries(cases)) {
    const response = await server.fetch(`/v1${path}`);
    await response.body?.cancel();
    assertEquals([response.status, response.url], [200, `${server.url}/v1${wanted}`]);
  }
  assertEquals(await (await server.fetch("/v1/form/", { method: "POST", body: "x" })).text(), "x");
  assertMatch(await raw(server.port, "GET /v1/docs"), /^HTTP\/1.1 308/);
  assertMatch(await raw(server.port, "GET /v1/nothing/"), /^HTTP\/1.1 404/);
});

Deno.test("404, and 405 with every method that the path has", async () => {
  await using server = site(
    [],
    router().get("/a/:id", ok).delete("/a/1", ok).put("/a/*", ok).patch("/b", ok).all(
      "/c",
      say("all"),
    ).options("/c", say("own")),
  );
  const refused = await server.fetch("/a/1", { method: "POST" });
  assertEquals([(await refused.json()).status, refused.headers.get("allow")], [
    405,
    "DELETE, GET, HEAD, PUT",
  ]);
  assertEquals(await statusOf(server.fetch("/b/")), 404);
  assertEquals(await (await server.fetch("/c", { method: "REPORT" })).json(), ["all", {}]);
  assertEquals(await (await server.fetch("/c", { method: "OPTIONS" })).json(), ["own", {}]);
});

Deno.test("HEAD is GET without the content, unless it has a route", async () => {
  const body = feed();
  await using server = site(
    [],
    router().get("/", () => new Response("héllo")).get("/stream", () => new Response(body.stream))
      .get("/own", ok).head("/own", () => new Response(null, { status: 204 })),
  );
  assertMatch(
    await raw(server.port, "HEAD /"),
    /^HTTP\/1.1 200[^]*content-length: 6\r\n([^]*\r\n)?\r\n$/,
  );
  assertEquals(await statusOf(server.fetch("/stream", { method: "HEAD" })), 200);
  await body.cancelled;
  const direct = await router().get("/", ok).handle(get("/", { method: "HEAD" }));
  assertEquals([direct.body, direct.headers.get("content-length")], [null, "2"]);
  assertEquals(await statusOf(server.fetch("/own", { method: "HEAD" })), 204);
});

Deno.test("a route's layers run for it alone", async () => {
  const mark = (name: string): Layer => async (_, next) =>
    new Response(name + await (await next()).text());
  const app = router().get("/a", mark("1"), pipeline().use(mark("2")), ok).get("/b", ok);
  assertEquals(await (await app.handle(get("/a"))).text(), "12ok");
  assertEquals(await (await app.handle(get("/b"))).text(), "ok");
});

Deno.test("a mount takes its prefix off, and keeps parameters, query and body", async () => {
  const inner = router().get("/", say("index")).get("/items/:id", say("item")).post("/echo", echo);
  await using server = site(
    [],
    router().mount("/shops/:shop/", pipeline().to(inner))
      .mount("/url", { fetch: (request: Request) => new Response(request.url) }),
  );
  assertEquals(await (await server.fetch("/shops/a%2Fb/items/2")).json(), ["item", {
    shop: "a/b",
    id: "2",
  }]);
  assertEquals(await (await server.fetch("/shops/a")).json(), ["index", { shop: "a" }]);
  assertEquals(await (await server.fetch("/url//b%2F?q=1")).text(), `${server.url}//b%2F?q=1`);
  assertEquals(
    await (await server.fetch("/shops/a/echo", { method: "POST", body: streamOf("x", "y") }))
      .text(),
    "xy",
  );
  assertEquals(await statusOf(server.fetch("/urls")), 404);
});

Deno.test("a mount keeps the request's cache and credentials modes", async () => {
  const app = router().mount("/a", ({ cache, credentials }) => Response.json([cache, credentials]));
  for (const cache of ["no-store", "only-if-cached"] as const) {
    const request = get("/a/b", { cache, credentials: "omit", mode: "same-origin" });
    assertEquals(await (await app.handle(request)).json(), [cache, "omit"]);
  }
});

Deno.test("dot segments cannot carry a request past a guarded route", async () => {
  await using server = site(
    [],
    router().all("/public/*", ok).all("/admin", () => new Response(null, { status: 403 })),
  );
  for (
    const path of ["/public/../admin", "/public/%2e%2E/admin", "/public/..\\admin", "/./admin"]
  ) {
    assertMatch(await raw(server.port, `GET ${path}`), /^HTTP\/1.1 403/, path);
  }
});

Deno.test("the quick way to a path agrees with the URL parser", () => {
  const part = fc.constantFrom("/", "a", ".", "..", "%2e", "%2E", "?", "#", "\\", "%2F", ":");
  fc.assert(
    fc.property(fc.array(part), (parts) => {
      const url = `http://a:1/${parts.join("")}`;
      assertEquals(pathOf(url), new URL(url).pathname);
    }),
    { seed: 1, numRuns: 3000 },
  );
  assertEquals(pathOf("http://a?b=/c"), "/");
});

Deno.test("a path of 30,000 segments is only a 404", async () => {
  const app = router().get("/:a/:b/c", ok);
  assertEquals(await statusOf(app.handle(get("/a".repeat(30_000)))), 404);
});

Deno.test("a bad route is refused when it is added", () => {
  const bad = {
    a: "starts with",
    "/a?b": "starts with",
    "/a?": "only after a parameter",
    "/:a?b": "only after a parameter",
    "/:?": "no name",
    "/:a?/:a": "two parameters",
    "/:a?/:b?/:c?/:d?/:e?/:f?/:g?/:h?/:i?": "more than 8",
    "/*/a": "last segment",
    "/a*": "last segment",
    "/:": "no name",
    "/:__proto__": "no name",
    "/:a/:a": "two parameters",
    "/%": "percent",
    "/x/:b": '"/x/:a" already',
  };
  for (const [path, why] of Object.entries(bad)) {
    assertThrows(() => router().get("/x/:a", ok).get(path, ok), TypeError, why);
  }
  assertThrows(() => router().mount("/:a?", ok), TypeError, "a mount cannot");
  assertThrows(() => router().get("/", undefined as never), TypeError, 'add the route "/"');
});

Deno.test("a lazy route is built once, and again only after a failure", async () => {
  let builds = 0;
  const app = router().get(
    "/",
    lazy(() => ++builds === 1 ? Promise.reject(new Error("not yet")) : pipeline().to(ok)),
  );
  assertEquals(builds, 0);
  await Promise.all([1, 2].map(() => assertRejects(() => app.handle(get()), Error, "not yet")));
  assertEquals(await Promise.all([1, 2].map(() => statusOf(app.handle(get())))), [200, 200]);
  await app.handle(get());
  assertEquals(builds, 2);
});
