import { assert, assertEquals, assertInstanceOf, assertThrows } from "@std/assert";
import * as lib from "../../../mod.ts";
import { basicAuth, bearerAuth, identityOf, router, serve, workers } from "../../../mod.ts";
import { get, mailbox, site, through } from "../util.ts";
import { BACKENDS } from "../../support/matrix.ts";

const who = (_request, context) => Response.json(identityOf(context));
const basic = (text) => `Basic ${Buffer.from(text).toString("base64")}`;

/** The identity, or else the status and the challenge. */
async function outcome(server, authorization?: string) {
  const response = await server.fetch("/", { headers: authorization ? { authorization } : {} });
  if (response.ok) return await response.json();
  await response.body?.cancel();
  return [response.status, response.headers.get("www-authenticate")];
}

Deno.test("bearerAuth admits a known token, and challenges as RFC 6750 says", async () => {
  const tokens = { billing: "abcabc", shop: "s:1|x" };
  await using server = site([bearerAuth({ tokens, realm: 'the "API"' })], who);
  const challenge = 'Bearer realm="the \\"API\\""';
  assertEquals(await outcome(server, "Bearer abcabc"), "billing");
  assertEquals(await outcome(server, "bearer  s:1|x"), "shop");
  for (const none of [undefined, basic("a:b"), "Bearerabcabc"]) {
    assertEquals(await outcome(server, none), [401, challenge]);
  }
  for (const token of ["abc", "abcabcabcabc", "ABCABC", "billing", "constructor"]) {
    assertEquals(await outcome(server, `Bearer ${token}`), [
      401,
      `${challenge}, error="invalid_token"`,
    ]);
  }
  for (const malformed of ["Bearer", "Bearer abcabc, Bearer abcabc"]) {
    assertEquals(await outcome(server, malformed), [400, `${challenge}, error="invalid_request"`]);
  }
});

Deno.test("basicAuth admits a known user, and challenges as RFC 7617 says", async () => {
  await using server = site([basicAuth({ users: { ann: "a:b", zoë: "café" } })], who);
  assertEquals(await outcome(server, basic("ann:a:b")), "ann");
  assertEquals(await outcome(server, basic("zoë:café".normalize("NFD"))), "zoë");
  const wrong = ["ann:a", "ann:", "ann", "zoë:a:b", ":", "bob:a:b", [0xff, 0x3a]].map(basic);
  for (const authorization of [undefined, "Basic", "Basic !", "Bearer a", ...wrong]) {
    assertEquals(await outcome(server, authorization), [
      401,
      'Basic realm="Restricted", charset="UTF-8"',
    ]);
  }
});

Deno.test("the user's own check gives the identity, refuses, or fails", async () => {
  const results = {
    object: () => Promise.resolve({ id: 7, roles: ["admin"] }),
    true: () => true,
    false: () => Promise.resolve(false),
    forbidden: () => Promise.reject(new lib.HttpError(403)),
    broken: () => Promise.reject(new Error("no database")),
    response: () => new Response(null, { status: 401 }),
    error: () => new Error("bad token"),
    huge: () => "a".repeat(20_000),
  };
  await using bearer = site([bearerAuth({ verify: (token) => results[token]() })], who);
  assertEquals(await outcome(bearer, "Bearer object"), { id: 7, roles: ["admin"] });
  const statuses = {
    false: 401,
    forbidden: 403,
    broken: 500,
    response: 500,
    error: 500,
    huge: 500,
  };
  for (const [token, status] of Object.entries(statuses)) {
    assertEquals((await outcome(bearer, `Bearer ${token}`))[0], status, token);
  }
  await using users = site([basicAuth({ verify: (_, password) => results[password]() })], who);
  assertEquals(await outcome(users, basic("ann:true")), "ann");
  assertEquals((await outcome(users, basic("ann:object"))).id, 7);
  assertEquals((await outcome(users, basic("ann:false")))[0], 401);
});

Deno.test("a missing secret is refused at once, and no error quotes one", () => {
  const builds = [
    () => bearerAuth(),
    () => bearerAuth({ tokens: { a: "hunter2" }, verify: () => true }),
    () => bearerAuth({ tokens: {} }),
    () => bearerAuth({ tokens: ["hunter2"] }),
    () => bearerAuth({ tokens: { a: undefined } }),
    () => bearerAuth({ tokens: { a: "hunter2\n" } }),
    () => bearerAuth({ verify: () => true, realm: "a\r\nb" }),
    () => bearerAuth("hunter2"),
    () => basicAuth({ users: { ann: "" } }),
    () => basicAuth({ users: { "a:b": "hunter2" } }),
  ];
  for (const build of builds) {
    const error = assertThrows(build);
    assertInstanceOf(error, TypeError);
    assert(!error.message.includes("hunter2"), error.message);
  }
});

for (const backend of BACKENDS) {
  Deno.test(`${backend}: the identity reaches the Worker, from no client and to no service`, async () => {
    await using upstream = site([], ({ headers }) => Response.json([...headers]));
    const app = new URL("../apps/whoami.ts", import.meta.url);
    const pool = workers(app, { backend, min: 1, max: 1, config: { upstream: upstream.url } });
    const guard = bearerAuth({ verify: (token) => token === "key" && { name: "Zoë\nLovelace" } });
    const trust = lib.trustProxies(["127.0.0.1"], { publicUrl: true });
    const routes = router().mount("/private", trust, guard, lib.timeout(60_000), pool)
      .mount("/public", pool);
    await using server = await serve(routes, { hostname: "127.0.0.1", port: 0 });
    using client = Deno.createHttpClient({});
    const ask = async (path, headers) =>
      (await fetch(server.url + path, { client, headers })).json();

    assertEquals((await ask("/private", { authorization: "Bearer other" })).status, 401);
    const authorization = "Bearer key";
    const forwarded = { "x-forwarded-proto": "https", "x-forwarded-host": "example.com" };
    assertEquals(await ask("/private", { authorization, ...forwarded }), {
      identity: { name: "Zoë\nLovelace" },
      url: "https://example.com/",
      served: 1,
    });
    const forged = {
      identity: '"admin"',
      baggage: "identity=%22admin%22",
      "x-request-timeout": "9000",
    };
    assertEquals(await ask("/public", forged), { url: `${server.url}/`, served: 2 });
    for (const path of ["/private/call", "/private/proxy"]) {
      const sent = await ask(path, { authorization });
      assert(sent.length > 0 && !/Lovelace/.test(sent), String(sent));
    }
  });
}

Deno.test("the identity does not travel on a channel", async () => {
  await using channel = lib.broadcastChannel("identities");
  const seen = mailbox();
  await channel.subscribe((_message, context) => seen.put(identityOf(context)));
  const pipe = through([bearerAuth({ tokens: { ann: "a" } })], async (_request, context) => {
    await channel.handle("hello", context);
    return who(_request, context);
  });
  const response = await pipe.handle(get("/", { headers: { authorization: "Bearer a" } }));
  assertEquals([await response.json(), await seen.take()], ["ann", undefined]);
});
