/** No user is given another's response. */
import { assertEquals, assertRejects } from "@std/assert";
import {
  bearerAuth,
  cache,
  HttpError,
  identityOf,
  type Layer,
  router,
} from "../../../../pipeline/mod.ts";
import { get, raw, site, through, turn } from "../../util.ts";
import { cached, clock, dateAt, type Fields, FRESH } from "./util.ts";

const PUBLIC = { "cache-control": "public, max-age=60" };
const USERS: [Fields, Fields][] = [
  [{ authorization: "Bearer ann" }, { authorization: "Bearer bob" }],
  [{ cookie: "sid=ann" }, { cookie: "sid=bob" }],
];
const auth = () => bearerAuth({ verify: (token) => token });
const hideToken: Layer = (request, next) => next(new Request(request, { headers: {} }));

Deno.test("a response to credentials is shared only if it says so", async () => {
  const cases: [Fields, shared: boolean][] = [
    [FRESH, false],
    [{ "cache-control": "max-age=60, must-revalidate" }, false],
    [{ "cache-control": "public", "last-modified": dateAt(-1e9) }, false],
    [{ "cache-control": "public, max-age=60; private" }, false],
    [PUBLIC, true],
    [{ "cache-control": "s-maxage=60" }, true],
  ];
  for (const [ann, bob] of USERS) {
    for (const [fields, shared] of cases) {
      const { text } = cached(fields);
      const seen = [await text(ann), await text(bob), await text()];
      assertEquals(seen, shared ? ["1", "1", "1"] : ["1", "2", "3"], JSON.stringify(fields));
    }
  }
});

Deno.test("a guest's page is not given to a user, and outlasts the user's visit", async () => {
  for (const [ann] of USERS) {
    const { text } = cached(FRESH);
    assertEquals([await text(), await text(ann), await text()], ["1", "2", "1"]);
  }
});

Deno.test("with Vary: Cookie each user has an entry of their own", async () => {
  const [ann, bob] = USERS[1]!;
  const { text } = cached({ ...FRESH, vary: "Cookie" });
  assertEquals([await text(ann), await text(bob), await text(ann)], ["1", "2", "1"]);
});

Deno.test("private responses and Set-Cookie are never shared", async () => {
  const cases: [Fields, string][] = [
    [{ "cache-control": "private, max-age=60" }, "private"],
    [{ "cache-control": 'private="x-a", private, max-age=60' }, "private"],
    [{ ...PUBLIC, "set-cookie": "sid=1" }, "set-cookie"],
  ];
  for (const [fields, detail] of cases) {
    const { did, text } = cached(fields);
    assertEquals([await did(), await text()], [`fwd=uri-miss; detail=${detail}`, "2"]);
  }
  const headers = { "cache-control": 'max-age=60, private="Set-Cookie"', "set-cookie": "sid=1" };
  const { send, requests } = cached(headers);
  const cookies = [(await send()).headers.getSetCookie(), (await send()).headers.getSetCookie()];
  assertEquals([cookies, requests.length], [[["sid=1"], []], 1]);
});

Deno.test("a cookie that a 304 sets goes to that request alone", async () => {
  const { send } = cached((_, call) =>
    call === 2
      ? new Response(null, { status: 304, headers: { ...FRESH, "set-cookie": "sid=1" } })
      : new Response("a", { headers: { etag: '"a"' } })
  );
  const cookies = [];
  for (let i = 0; i < 3; i++) cookies.push((await send()).headers.get("set-cookie"));
  assertEquals(cookies, [null, "sid=1", null]);
});

Deno.test("a private cache reuses a response for the same credentials only", async () => {
  const fields = { "cache-control": "private, max-age=60", "set-cookie": "seen=1" };
  for (const [ann, bob] of USERS) {
    const { text, send } = cached(fields, { shared: false });
    const seen = [await text(ann), await text(bob), await text(), await text(ann)];
    assertEquals(seen, ["1", "2", "3", "1"]);
    assertEquals((await send(bob)).headers.get("set-cookie"), null);
  }
});

Deno.test("below an authentication layer the identity counts as a credential", async () => {
  const [ann, bob] = USERS[0]!;
  const cases: [Fields, boolean, string[]][] = [
    [FRESH, true, ["1", "2", "3"]],
    [PUBLIC, true, ["1", "1", "1"]],
    [FRESH, false, ["1", "2", "1"]],
  ];
  for (const [fields, shared, expected] of cases) {
    const { text } = cached(fields, { shared }, [auth(), hideToken]);
    assertEquals([await text(ann), await text(bob), await text(ann)], expected);
  }
});

Deno.test("a validation in the background runs as the user who caused it", async () => {
  using time = clock();
  const [ann] = USERS[0]!;
  const headers = { "cache-control": "max-age=1, stale-while-revalidate=60" };
  await using mine = cached(
    (_, call, context) => new Response(`${identityOf(context)} ${call}`, { headers }),
    { shared: false },
    [auth()],
  );
  await mine.text(ann);
  time.pass(2);
  await mine.text(ann);
  await turn();
  assertEquals(await mine.text(ann), "ann 2");
});

Deno.test("a hit never skips an authentication layer below", async () => {
  const pipe = through([cache(), auth()], () => new Response("secret", { headers: PUBLIC }));
  await pipe.handle(get("/", { headers: USERS[0]![0] }));
  await assertRejects(() => pipe.handle(get()), HttpError);
});

Deno.test("concurrent misses of different users get their own responses", async () => {
  for (const shared of [true, false]) {
    const { text } = cached(async ({ headers }) => {
      await turn();
      return new Response(headers.get("cookie") ?? "guest", { headers: FRESH });
    }, { shared });
    const cookies = ["a=1", "guest", "a=2", "a=1", "guest", "a=3"];
    const seen = cookies.map((cookie) => text(cookie === "guest" ? {} : { cookie }));
    assertEquals(await Promise.all(seen), cookies);
  }
});

Deno.test("a variant is chosen by the fields that came, whatever a layer below does", async () => {
  const { text } = cached(({ headers }) => {
    const theme = headers.get("x-theme") ?? "plain";
    headers.delete("x-theme");
    return new Response(theme, { headers: { ...FRESH, vary: "x-theme" } });
  });
  assertEquals([await text({ "x-theme": "dark" }), await text()], ["dark", "plain"]);
});

Deno.test("hosts, forwarded origins, queries and mounts keep their entries apart", async () => {
  let calls = 0;
  const app = through([cache()], () => new Response(`#${++calls}`, { headers: FRESH }));
  await using server = site([], router().mount("/:tenant", app));
  const requests: [string, ...string[]][] = [
    ["GET /a/page"],
    ["GET /b/page"],
    ["GET /a/page?b"],
    ["GET http://other.test/a/page"],
    ["GET /a/page", "X-Forwarded-Host: other.test"],
    ["GET /a/page", "X-Forwarded-Proto: https"],
  ];
  for (let round = 0; round < 2; round++) {
    for (const [i, request] of requests.entries()) {
      assertEquals((await raw(server.port, ...request)).split("#")[1], `${i + 1}`, request.join());
    }
  }
});
