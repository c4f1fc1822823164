import { assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { hooks, type Layer, type Outcome, pipeline } from "../../pipeline/mod.ts";
import {
  aborted,
  capture,
  echo,
  encode,
  feed,
  get,
  mailbox,
  ok,
  readText,
  rest,
  site,
  statusOf,
  streamOf,
  through,
  turn,
} from "./util.ts";

const decode = (chunk: Uint8Array) => new TextDecoder().decode(chunk);

function recorder(name: string, log: string[]): Layer {
  return hooks((on) => {
    log.push(`init ${name}`);
    for (const event of ["request", "response", "error", "complete"] as const) {
      on(event, () => void log.push(`${event} ${name}`));
    }
  });
}

Deno.test("requests run in order; responses, errors and completion in reverse", async () => {
  const log: string[] = [];
  const layers = [recorder("a", log), recorder("b", log)];
  const down = ["init a", "request a", "init b", "request b"];
  await through(layers, ok).handle(get());
  assertEquals(log.splice(0), [...down, "response b", "complete b", "response a", "complete a"]);
  await assertRejects(() => through(layers, () => Promise.reject(new Error())).handle(get()));
  assertEquals(log, [...down, "error b", "complete b", "error a", "complete a"]);
});

Deno.test("hooks replace or answer early, at once or later, for any message type", async () => {
  for (const later of [<T>(x: T) => x, <T>(x: T) => Promise.resolve(x)]) {
    const pipe = pipeline<string, string>().use(hooks(async (on) => {
      await later(0);
      on("request", (text, answer) => later(text === "" ? answer("empty") : `${text}>`));
      on("response", (text) => later(`${text}<`));
    })).to((text) => `${text}|`);
    assertEquals([await pipe.handle("a"), await pipe.handle("")], ["a>|<", "empty"]);
  }
});

Deno.test("a request hook refuses before the upload has been sent", async () => {
  const guard = hooks((on) => on("request", () => new Response("no", { status: 401 })));
  await using server = site([guard], () => Promise.reject(new Error("reached")));
  using conn = await Deno.connect({ hostname: "127.0.0.1", port: server.port });
  await conn.write(encode("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 1000000\r\n\r\n"));
  const head = new Uint8Array(12);
  await conn.read(head);
  assertEquals(decode(head), "HTTP/1.1 401");
});

Deno.test("a bad hook throws, and the error names the event", async () => {
  const run = (init: Parameters<typeof hooks<Request, Response>>[0]) => () =>
    through([hooks(init)], ok).handle(get());
  const twice = run((on) => (on("response", () => {}), on("response", () => {})));
  await assertRejects(twice, TypeError, '"response": this point already has one');
  await assertRejects(
    run((on) => on("toString" as never, (() => {}) as never)),
    TypeError,
    "wanted one of request,",
  );
  await assertRejects(run((on) => on("error", 1 as never)), TypeError, "got 1");
  await assertRejects(
    run((on) => on("request", () => on("error", () => {}))),
    TypeError,
    "has started",
  );
});

Deno.test("an error hook recovers, or retries only the part below, with the body again", async () => {
  const log: string[] = [];
  let calls = 0;
  const again = hooks((on) => on("error", (_, retry) => retry()));
  const pipe = through([recorder("a", log), again, recorder("b", log)], async (request) => {
    const body = await request.text();
    if (calls++ === 0) throw new Error("once");
    return new Response(body);
  });
  assertEquals(await (await pipe.handle(get("/", { method: "POST", body: "x" }))).text(), "x");
  assertEquals(log.filter((line) => /request|error/.test(line)), [
    "request a",
    "request b",
    "error b",
    "request b",
  ]);

  calls = 0;
  await assertRejects(
    () => pipe.handle(get("/", { method: "PUT", body: streamOf("x") })),
    TypeError,
    "has been read",
  );

  const recover = hooks((on) => {
    on("error", () => new Response("spare"));
    on("response", (response) => response.headers.set("seen", "1"));
  });
  const spare = await through([recover], () => Promise.reject(1)).handle(get());
  assertEquals([await spare.text(), spare.headers.get("seen")], ["spare", "1"]);
});

Deno.test("a retry in a one-way pipe counts as recovery", async () => {
  let calls = 0;
  await pipeline<number, void>().use(hooks((on) => on("error", (_, retry) => retry())))
    .to(() => calls++ ? undefined : Promise.reject(new Error())).handle(1);
  assertEquals(calls, 2);
});

Deno.test("a response hook that throws lets go of the body", async () => {
  const body = feed();
  const picky = hooks((on) => on("response", () => Promise.reject(new Error("no"))));
  await assertRejects(
    () => through([picky], () => new Response(body.stream)).handle(get()),
    Error,
    "no",
  );
  await body.cancelled;
});

Deno.test("data hooks see chunks as they come, both ways at once", async () => {
  const upload = feed();
  const shout = hooks((on) => {
    on("request:data", (chunk) => encode(decode(chunk).toUpperCase()));
    on("response:data", async (chunk) => (await turn(), encode(`${decode(chunk)}!`)));
  });
  await using server = site([shout], echo);
  upload.send("a");
  const response = await server.fetch("/", { method: "POST", body: upload.stream });
  await readText(response.body, "A!");
  upload.send("b");
  upload.end();
  assertEquals(await rest(response), "B!");
  assertEquals(await (await server.fetch("/", { method: "POST", body: "whole" })).text(), "WHOLE!");
});

Deno.test("data hooks keep backpressure, drop empty chunks, and cancel the source on a throw", async () => {
  let pulls = 0, reason: unknown;
  const source = new ReadableStream<Uint8Array>({
    pull: (controller) => controller.enqueue(encode(String(++pulls))),
    cancel: (why) => void (reason = why),
  }, { highWaterMark: 0 });
  const failure = new Error("three");
  const layer = hooks((on) => {
    on("complete", () => {});
    on(
      "response:data",
      (chunk) => ({ 1: new Uint8Array(), 2: chunk })[decode(chunk)] ?? Promise.reject(failure),
    );
  });
  const response = await through([layer], () => new Response(source)).handle(get());
  await turn();
  assertEquals(pulls, 0);
  await readText(response.body, "2");
  await turn();
  assertEquals(pulls, 2);
  await assertRejects(() => rest(response), Error, "three");
  assertStrictEquals(reason, failure);
});

Deno.test("without data hooks the messages are the same objects", async () => {
  const [request, response] = [
    get("/", { method: "PUT", body: streamOf("a") }),
    new Response(streamOf("b")),
  ];
  const layer = hooks((
    on,
  ) => (on("request", () => {}), on("response", () => {}), on("error", () => {})));
  const pipe = through([layer], (seen) => (assertStrictEquals(seen, request), response));
  assertStrictEquals(await pipe.handle(request), response);
});

Deno.test("complete fires once: on success, error, a broken body and a disconnect", async () => {
  const outcomes = mailbox<Outcome>();
  const [slow, broken, left, entered] = [feed(), feed(), feed(), Promise.withResolvers<void>()];
  const bodies: Record<string, ReadableStream<Uint8Array>> = {
    slow: slow.stream,
    broken: broken.stream,
    left: left.stream,
  };
  for (const body of [slow, broken, left]) body.send("a");
  await using server = site(
    [hooks((on) => on("complete", outcomes.put))],
    async (request, { signal }) => {
      const name = request.url.split("/").at(-1)!;
      if (name === "throw") throw new Error("no");
      if (name === "wait") await (entered.resolve(), aborted(signal));
      return new Response(bodies[name] ?? "whole");
    },
  );

  await statusOf(server.fetch());
  assertEquals(await outcomes.take(), { state: "ended", bytes: 5 });
  await statusOf(server.fetch("/throw"));
  assertEquals((await outcomes.take()).state, "failed");

  const streamed = await server.fetch("/slow");
  await readText(streamed.body, "a");
  assertEquals(outcomes.all.length, 2);
  slow.send("bc");
  slow.end();
  await rest(streamed);
  assertEquals(await outcomes.take(), { state: "ended", bytes: 3 });

  using _log = capture("error");
  const cut = await server.fetch("/broken");
  broken.fail(new Error("cut"));
  await assertRejects(() => cut.text());
  assertEquals((await outcomes.take()).state, "failed");

  await (await server.fetch("/left")).body!.cancel();
  assertEquals((await outcomes.take()).state, "cancelled");
  await left.cancelled;

  const leave = new AbortController();
  entered.promise.then(() => leave.abort());
  await assertRejects(() => server.fetch("/wait", { signal: leave.signal }));
  assertEquals((await outcomes.take()).state, "cancelled");
  await turn();
  assertEquals(outcomes.all.length, 6);
});

Deno.test("a complete hook that throws is logged, and the flow is unharmed", async () => {
  using log = capture("error");
  const layer = hooks((on) => on("complete", () => Promise.reject(new Error("oops"))));
  assertEquals(await (await through([layer], ok).handle(get())).text(), "ok");
  await turn();
  assertEquals(log.lines, ["A complete hook failed: Error: oops"]);
});

Deno.test("a hook that returns a value by accident is named", async () => {
  for (const event of ["request", "request:data", "response", "response:data"] as const) {
    const pipe = through([hooks((on) => on(event, () => 7 as never))], echo);
    await assertRejects(
      async () => (await pipe.handle(get("/", { method: "PUT", body: "x" }))).text(),
      TypeError,
      `"${event}" hook: it returned 7`,
    );
  }
});

Deno.test("complete fires when a layer above drops the body without a word", async () => {
  const outcomes = mailbox<Outcome>();
  const drops: Layer = async (_, next) => (await next(), new Response("other"));
  await using server = site(
    [drops, hooks((on) => on("complete", outcomes.put))],
    () => new Response(feed().stream),
  );
  assertEquals(await (await server.fetch()).text(), "other");
  assertEquals((await outcomes.take()).state, "cancelled");
});
