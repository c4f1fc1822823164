import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import {
  choose,
  circuitBreaker,
  fallback,
  HttpError,
  type Layer,
  lazy,
  type Pipe,
  pipeline,
  proxy,
  router,
  traceFlow,
  type TracePoint,
  type Transport,
} from "../../pipeline/mod.ts";
import { targetsOf } from "../../pipeline/target.ts";
import { echo, failing, feed, get, ok, site, statusOf, streamOf, through, turn } from "./util.ts";

const tag = (name: string): Layer<string, string> => async (text, next) =>
  `${await next(text + name)}${name.toUpperCase()}`;
const text = () => pipeline<string, string>();
const end = (input: string) => `${input}|`;

function closable(): Transport & { closed: number } {
  const close = () => Promise.resolve(void self.closed++);
  const self = {
    closed: 0,
    handle: () => Promise.resolve(new Response("ok")),
    close,
    [Symbol.asyncDispose]: close,
  };
  return self;
}

Deno.test("layers run down in order and up in reverse, for any message type", async () => {
  const base = text().use(tag("a"));
  const longer = base.use(text().use(tag("b")).use(tag("c"))).to(end);
  assertEquals(await longer.handle(">"), ">abc|CBA");
  assertEquals(await base.to(end).handle(">"), ">a|A", "a pipeline is not changed by use");
  assertEquals(await base.to(longer).handle(">"), ">aabc|CBAA");
});

Deno.test("a throw anywhere is a rejection, and next may be called again", async () => {
  let calls = 0;
  const flaky = () => {
    if (calls++ % 2 === 0) throw new Error("first");
    return "second";
  };
  assertEquals(
    await text().use((_, next) => next().catch(() => next())).to(flaky).handle(""),
    "second",
  );
  await assertRejects(() => text().to(flaky).handle(""), Error, "first");
});

Deno.test("what is no layer or no target is refused when the pipe is built", () => {
  assertThrows(
    () => pipeline().use(undefined as never),
    TypeError,
    "got undefined, wanted a function",
  );
  assertThrows(() => pipeline().to({} as never), TypeError, "Cannot build a pipe");
  assertThrows(() => pipeline().to(null as never), TypeError, "got null");
});

Deno.test("a pipeline can be chosen while a flow runs", async () => {
  const loud = text().use(tag("x")).use(tag("y"));
  const pipe = text().use(choose((t) => Promise.resolve(t === "!" ? loud : undefined))).use(
    tag("z"),
  ).to(end);
  assertEquals(await Promise.all(["!", "."].map((t) => pipe.handle(t))), ["!xyz|ZYX", ".z|Z"]);
});

Deno.test("layers and targets contribute a typed api", async () => {
  let count = 0;
  const counter = Object.assign<Layer, { api: { count: number } }>((_, next) => (count++, next()), {
    api: {
      get count() {
        return count;
      },
    },
  });
  class Users {
    #pipe: Pipe;
    constructor(pipe: Pipe) {
      this.#pipe = pipe;
    }
    async user(id: number): Promise<string> {
      return (await this.#pipe.handle(get(`/users/${id}`))).text();
    }
  }
  const service = Object.assign((request: Request) => new Response(request.url), {
    api: (pipe: Pipe) => new Users(pipe),
  });
  const pipe = pipeline().use(pipeline().use(counter)).use(circuitBreaker()).to(service);
  const name: string = await pipe.api.user(7);
  assertEquals([name, pipe.api.count, pipe.api.breaker.state], ["http://a/users/7", 1, "closed"]);
  // @ts-expect-error: nothing contributed it
  assertEquals(pipe.api.other, undefined);
});

Deno.test("closing reaches every target once, however it is nested", async () => {
  const [a, b, c, unbuilt] = [closable(), closable(), closable(), closable()];
  const pipe = pipeline().to(
    router().get("/a", a).get("/again", pipeline().to(a)).mount("/b", fallback(proxy(b), a))
      .get("/c", lazy(() => c)).get("/d", lazy(() => unbuilt)),
  );
  await pipe.handle(get("/c"));
  assertEquals([a, b, c, unbuilt].map((t) => targetsOf(pipe).includes(t)), [
    true,
    true,
    true,
    false,
  ]);
  await Promise.all([pipe.close(), pipe[Symbol.asyncDispose]()]);
  assertEquals([a, b, c, unbuilt].map((t) => t.closed), [1, 1, 1, 0]);
  await assertRejects(() => pipe.handle(get("/d")), TypeError, "closed");
});

Deno.test("a transformer stands in pipeThrough, in order, and leaves out undefined", async () => {
  const odd = pipeline<number, number | undefined>()
    .use((n, next) => n % 2 ? next() : undefined)
    .use(async (n, next) => (n === 1 && await turn(), next(n * 10)));
  const output = ReadableStream.from([1, 2, 3]).pipeThrough(odd.transformer());
  assertEquals(await Array.fromAsync(output), [10, 30]);
  const broken = text().use(() => Promise.reject(new Error("bad"))).transformer();
  await assertRejects(
    () => Array.fromAsync(ReadableStream.from(["a"]).pipeThrough(broken)),
    Error,
    "bad",
  );
});

Deno.test("a trace lists the named points, through routers and nested pipes", async () => {
  let points: readonly TracePoint[] = [];
  const auth: Layer = (_, next) => next();
  const failure = new Error("no");
  const app = router().get(
    "/",
    auth,
    pipeline().use(auth, "inner").to(function show() {
      throw failure;
    }),
  );
  const pipe = pipeline().use(auth, "above").use(traceFlow((p) => points = p)).use(auth, "outer")
    .to(app);
  await assertRejects(() => pipe.handle(get()));
  assertEquals(points.map((p) => p.name), ["outer", "target", "auth", "target", "inner", "show"]);
  assert(points.every((p, i) => p.error === failure && p.start >= (points[i - 1]?.start ?? 0)));
  assert(points[0]!.duration! >= points[5]!.duration!);
});

Deno.test("fallback moves on after errors and transient statuses, with the body intact", async () => {
  const unread = feed();
  const fail = () => Promise.reject(new Error("down"));
  const busy = async (
    request: Request,
  ) => (await request.text(), new Response(unread.stream, { status: 503 }));
  await using server = site([], fallback(fail, echo));
  assertEquals(
    await (await server.fetch("/", { method: "PUT", body: streamOf("a", "b") })).text(),
    "ab",
  );
  const response = await fallback(fail, busy, echo).handle(get("/", { method: "PUT", body: "x" }));
  assertEquals(await response.text(), "x");
  await unread.cancelled;
  await assertRejects(() => fallback(fail, fail).handle(get()), Error, "down");
  assertThrows(() => fallback(), TypeError, "at least one");
});

Deno.test("fallback does not repeat what may have had an effect", async () => {
  const post = () => get("/", { method: "POST", body: "x" });
  await assertRejects(() => fallback(failing(true), ok).handle(post()), Error, "lost");
  assertEquals(await statusOf(fallback(failing(false), ok).handle(post())), 200);
  const reads = async (request: Request) => (await request.text(), failing(false).handle());
  // What escapes a handler speaks only of that handler's last call.
  await assertRejects(() => fallback(() => failing(false).handle(), ok).handle(post()), Error);
  const put = get("/", { method: "PUT", body: streamOf("x") });
  await assertRejects(() => fallback(reads, ok).handle(put), Error, "lost");
  await assertRejects(
    () => fallback(() => Promise.reject(new HttpError(404)), ok).handle(get()),
    HttpError,
  );
});

Deno.test("under Deno.serve an HttpError is its response, and other errors reach onError", async () => {
  const failure = new Error("secret");
  await using server = site([], (request) => {
    throw request.method === "GET" ? new HttpError(409, "Taken", { cause: failure }) : failure;
  });
  const response = await server.fetch();
  assertEquals(response.headers.get("content-type"), "application/problem+json");
  assertEquals(await response.json(), { title: "Conflict", detail: "Taken", status: 409 });
  assertEquals(await statusOf(server.fetch("/", { method: "PUT" })), 500);
  assertStrictEquals(server.errors[0], failure);
});

Deno.test("a pipe and a router are modules for deno serve", async () => {
  const app = new URL("./apps/deno_serve.ts", import.meta.url).href;
  const child = new Deno.Command(Deno.execPath(), {
    args: ["serve", "-A", "--host", "127.0.0.1", "--port", "0", app],
    stderr: "piped",
  }).spawn();
  try {
    let log = "", url;
    for await (const part of child.stderr.pipeThrough(new TextDecoderStream())) {
      if ((url = /http:\/\/127\.0\.0\.1:\d+/.exec(log += part)?.[0])) break;
    }
    assertEquals(await (await fetch(`${url}/who`)).text(), "127.0.0.1");
    assertEquals(await statusOf(fetch(`${url}/teapot`)), 418);
    const moved = await fetch(`${url}/moved`, { redirect: "manual" });
    assertEquals([moved.status, await moved.text()], [302, ""]);
  } finally {
    child.kill();
    await child.status;
  }
});

Deno.test("a pipe's fetch stands in for the global one", async () => {
  await using server = site(
    [],
    (request) =>
      request.url.endsWith("/old")
        ? Response.redirect(new URL("/new", request.url))
        : new Response("new"),
  );
  const seen: string[] = [];
  const spy: Layer = (request, next) => (seen.push(new URL(request.url).pathname), next());
  const sdkFetch: typeof fetch =
    through([spy], (request) => fetch(request, { redirect: "manual" })).fetch;
  const response = await sdkFetch(`${server.url}/old`);
  assertEquals([await response.text(), response.redirected, seen], ["new", true, ["/old", "/new"]]);
});

Deno.test("a context in the wrong shape or place is refused by name", async () => {
  const spread: Layer = (request, next, context) => next(request, { ...context });
  await assertRejects(() => through([spread], ok).handle(get()), TypeError, "context.with()");
  const calls = through([], (_, context) => through([], ok).fetch("http://a/", context));
  await assertRejects(() => calls.handle(get()), TypeError, "wanted { context }");
});
