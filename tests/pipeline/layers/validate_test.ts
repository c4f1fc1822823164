import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { z } from "zod";
import { BodyLimitError, type Handler, router, validate } from "../../../pipeline/mod.ts";
import { echo, encode, get, site, statusOf, streamOf, through } from "../util.ts";

const JSON_TYPE = { "content-type": "application/json; charset=utf-8" };

Deno.test("validate gives typed output, leaves the body readable, and names the field", async () => {
  const order = validate(
    "json",
    z.object({ items: z.array(z.object({ count: z.coerce.number().min(1) })) }),
    { maxBody: 30_000 },
  );
  await using server = site([order], async (request, context) => {
    const count: number | undefined = order.value(context).items[0]?.count;
    return Response.json([count, (await request.text()).length]);
  });
  const post = (body: BodyInit, headers: HeadersInit = JSON_TYPE) =>
    server.fetch("/", { method: "POST", body, headers });
  assertEquals(await (await post(streamOf('{"items":[{"co', 'unt":"2"}]}'))).json(), [2, 25]);

  const problem = await (await post(JSON.stringify({ items: Array(2000).fill({ count: 0 }) })))
    .json();
  assertEquals([problem.status, problem.errors.length, problem.errors[1].field], [
    400,
    20,
    "items.1.count",
  ]);
  assertStringIncludes(problem.detail, "items.0.count");
  for (const bad of ["{", "", new Uint8Array([34, 0xff, 34])]) {
    assertEquals(await statusOf(post(bad)), 400);
  }
  assertEquals(await statusOf(post("{}", {})), 415);
  assertEquals(await statusOf(post('{"items":[]}'.padEnd(30_000))), 200);
  assertEquals(await statusOf(post(streamOf('{"items":[]}'.padEnd(30_001)))), 413);
});

Deno.test("validate reads the query, parameters, headers and forms", async () => {
  const parts = [
    validate("params", z.object({ id: z.coerce.number() })),
    validate(
      "query",
      z.object({ tag: z.array(z.string()), q: z.string().refine(async (q) => await q !== "") }),
    ),
    validate("headers", z.object({ "x-a": z.string() })),
    validate("form", z.object({ name: z.string() })),
  ];
  const show: Handler = (_, context) => Response.json(parts.map((part) => part.value(context)));
  await using server = site([], router().post("/:id", ...parts, show));
  const form = new FormData();
  form.set("name", "n");
  const post = (path: string, body: BodyInit) =>
    server.fetch(path, { method: "POST", body, headers: { "x-a": "b" } });
  for (const body of [form, new URLSearchParams({ name: "n" })]) {
    assertEquals(await (await post("/1?tag=a&tag=b&q=c&__proto__=x", body)).json(), [
      { id: 1 },
      { tag: ["a", "b"], q: "c" },
      { "x-a": "b" },
      { name: "n" },
    ]);
  }
  assertStringIncludes((await (await post("/x", form)).json()).detail, "Invalid params field id");
  await assertRejects(() => through([], show).handle(get()), TypeError, "has not passed the layer");
});

Deno.test("validate keeps no chunk, and stops reading an endless body at its limit", async () => {
  const pipe = through([validate("json", z.any())], echo);
  const post = (pull: (controller: ReadableStreamDefaultController) => void) => {
    const body = new ReadableStream({ pull }, { highWaterMark: 0 });
    return pipe.handle(get("/", { method: "POST", body, headers: JSON_TYPE }));
  };
  // One buffer for every chunk: whoever kept them would see only the last byte.
  const [bytes, reused] = [[...encode('{"a":[1,2,3]}')], new Uint8Array(1)];
  const drip = await post((c) => bytes.length ? c.enqueue(reused.fill(bytes.shift()!)) : c.close());
  assertEquals(await drip.json(), { a: [1, 2, 3] });

  let pulls = 0;
  await assertRejects(
    () => post((c) => (pulls++, c.enqueue(new Uint8Array(65_536)))),
    BodyLimitError,
  );
  assertEquals(pulls, 17);
});
