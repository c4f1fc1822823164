/** What a proxy passes on of W3C Trace Context and W3C Baggage. */
import { assertEquals } from "@std/assert";
import { Pool } from "../../../client/mod.ts";
import { key, proxy } from "../../../pipeline/mod.ts";
import { site } from "../util.ts";

const IDS = `${"a".repeat(32)}-${"b".repeat(16)}`;
const traceparent = `00-${IDS}-01`;
const tenant = key("tenant", { propagate: true });

async function proxied(headers, step = (_context) => {}) {
  await using upstream = site([], (request) => Response.json(Object.fromEntries(request.headers)));
  const layer = (request, next, context) => (step(context), next(request, context));
  await using gateway = site([layer], proxy(new Pool(upstream.url)));
  return await (await gateway.fetch("/", { headers })).json();
}

Deno.test("baggage goes on as it came, with its properties", async () => {
  for (const baggage of [`url=${"/:".repeat(2000)}`, "a=1;ttl=5;x,b=x=y+z,c=,d=%2f,e=100%"]) {
    assertEquals((await proxied({ baggage })).baggage, baggage);
  }
});

Deno.test("baggage loses its optional white space, which does not count toward its bounds", async () => {
  const members = Array.from({ length: 64 }, (_, at) => `k${at}=`.padEnd(127, "x"));
  const seen = await proxied({ baggage: members.join(" , , ").replace("=", " = ") });
  assertEquals(seen.baggage, members.join(","));
});

Deno.test("baggage is never cut within an entry, and a large one costs only itself", async () => {
  const baggage = `a=b c,big=${"x".repeat(9000)},z=1`;
  assertEquals((await proxied({ baggage })).baggage, "a=b%20c,z=1");
});

Deno.test("a member that is not UTF-8 goes on, with U+FFFD and its properties", async () => {
  const seen = await proxied({ baggage: "a=1,city=M%FCnchen;p=2,z=3" });
  assertEquals(seen.baggage, "a=1,city=M%EF%BF%BDnchen;p=2,z=3");
});

Deno.test("a key's value is encoded only where it must be, and bad UTF-8 is read as U+FFFD", async () => {
  let read;
  const seen = await proxied({ baggage: "tenant=caf%E9%21" }, (context) => {
    read = context.get(tenant);
    context.set(tenant, `${"/".repeat(4000)}%é "\\,;`);
  });
  assertEquals(read, "caf\ufffd!");
  assertEquals(seen.baggage, `tenant=${"/".repeat(4000)}%25%C3%A9%20%22%5C%2C%3B`);
});

Deno.test("a tracestate over its bounds loses whole entries: the large first, then the last", async () => {
  const sized = (name, length) => `${name}=`.padEnd(length, "x");
  const small = [..."abcdef"].map((name) => sized(name, 100));
  const many = Array.from({ length: 40 }, (_, at) => `k${at}=v`);
  for (
    const [sent, kept] of [
      [["a=1 ", " b= 2"], ["a=1 ", " b= 2"]],
      [small, small.slice(0, 5)],
      [[sized("big", 200), ...small.slice(0, 4)], small.slice(0, 4)],
      [[sized("p", 250), sized("q", 250), small[0]], [sized("p", 250), small[0]]],
      [many, many.slice(0, 32)],
    ]
  ) {
    assertEquals((await proxied({ traceparent, tracestate: sent.join() })).tracestate, kept.join());
  }
  assertEquals((await proxied({ traceparent, tracestate: ", ," })).tracestate, undefined);
});

Deno.test("a later version's unknown flags are not passed on as version 00's", async () => {
  assertEquals((await proxied({ traceparent: `01-${IDS}-ff-x` })).traceparent, `00-${IDS}-03`);
});
