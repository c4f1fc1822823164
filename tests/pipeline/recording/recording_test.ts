import { gzipSync } from "node:zlib";
import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { CookieJar } from "tough-cookie";
import { Agent, getTrailers, Pool } from "../../../client/mod.ts";
import { cookies, pipeline, retry } from "../../../pipeline/mod.ts";
import { record, replay } from "../../../server/testing.ts";
import {
  always,
  bodyOf,
  deadOrigin,
  fails,
  feed,
  mirror,
  peer,
  reasonOf,
  site,
  streamOf,
  textOf,
} from "../../client/util.ts";
import { folder } from "../../support/commands.ts";

/** Runs `calls` against a real server, and gives its result, the file's text and a replay of it. */
async function recorded(handler, calls, options?) {
  using scratch = folder({});
  const file = `${scratch.path}/new/calls.json`;
  await using server = site(handler);
  const live = record(file, new Pool(server.origin), options);
  const result = await calls(live).finally(live.close);
  return { result, text: await Deno.readTextFile(file), api: replay(file), origin: server.origin };
}

const post = (body, headers?) => ({ method: "POST", body, headers });

function form(fields): FormData {
  const data = new FormData();
  for (const [name, value] of Object.entries(fields)) data.set(name, value);
  return data;
}

Deno.test("a replay gives what the server gave, for every kind of body", async () => {
  const answers = {
    "/json": () => Response.json({ name: "Zoë", list: [1, null] }),
    "/spaced": () => new Response('{ "id": 12345678901234567890 }\n'),
    "/lines": () => new Response("\ufeffa\r\nb\n\nc"),
    "/binary": () => new Response(Uint8Array.from({ length: 300_000 }, (_, at) => at)),
    "/gzip": () => new Response(gzipSync("unzipped"), { headers: { "content-encoding": "gzip" } }),
    "/stream": () => new Response(streamOf("a", "b")),
    "/none": () => new Response(null, { status: 204 }),
    "/empty": () => new Response("", { status: 404, headers: { a: "é" } }),
    "/moved": () => new Response(streamOf("moved"), { status: 302, headers: { location: "json" } }),
  };
  const calls = async ({ fetch }) => {
    const seen = [];
    for (const path of Object.keys(answers)) {
      for (const method of ["GET", "HEAD"]) {
        const response = await fetch(path, { method });
        const { status, statusText, url, redirected } = response;
        const headers = [...response.headers]
          .filter(([name]) => !/^(content-length|transfer-encoding)$/.test(name));
        seen.push([status, statusText, url, redirected, headers, textOf(await response.bytes())]);
      }
    }
    return seen;
  };
  const { result, text, api } = await recorded(
    ({ url }) => answers[new URL(url).pathname](),
    calls,
  );
  assertEquals(await calls(api), result);
  for (const part of ['"version": 1', '"name": "Zoë"', '"text": "unzipped"', '"b\\n",']) {
    assertStringIncludes(text, part);
  }
});

Deno.test("requests are told apart by their bodies, whatever their order or boundary", async () => {
  const bodies = [
    () => "a",
    () => streamOf("b", "c"),
    () => Uint8Array.of(0, 255),
    () => new Blob(["d"]),
    () => '{"id":12345678901234567890}',
    () => '{"id":12345678901234567891}',
    () => form({ e: "f", g: new File([Uint8Array.of(255)], "h") }),
    () => form({ e: "other" }),
  ];
  const call = (api) => (body) => bodyOf(api.fetch("/", post(body())));
  const { result, api } = await recorded(mirror, (live) => Promise.all(bodies.map(call(live))));
  assertEquals(JSON.parse(result[1]).body, "bc");
  assertEquals(await Promise.all(bodies.toReversed().map(call(api))), result.toReversed());
});

Deno.test("equal requests are answered in order, and only a GET repeats its last answer", async () => {
  let count = 0;
  const calls = async (api, init, times) => {
    const texts = [];
    while (texts.length < times) texts.push(await bodyOf(api.fetch("/", init)));
    return texts.join();
  };
  const { api } = await recorded(
    () => new Response(String(++count)),
    async (live) => [await calls(live, {}, 2), await calls(live, post("a"), 2)],
  );
  assertEquals([await calls(api, post("a"), 2), await calls(api, {}, 3)], ["3,4", "1,2,2"]);
  const { message } = await fails(api.fetch("/", post("a")), "INVALID_REQUEST");
  assertStringIncludes(message, "it is there 2 times");
});

Deno.test("headers choose among equal requests, and need not all agree", async () => {
  const sent = [{}, { authorization: "Bearer a" }, { accept: "text/csv" }];
  const { api } = await recorded(
    ({ headers }) => new Response(`${headers.has("authorization")} ${headers.get("accept")}`),
    (live) => Promise.all(sent.map((headers) => bodyOf(live.fetch("/", { headers })))),
  );
  const text = (headers) => bodyOf(api.fetch("/", { headers: { ...headers, "x-new": "1" } }));
  assertEquals(
    [await text(sent[2]), await text({ authorization: "Bearer b" }), await text({})],
    ["false text/csv", "true */*", "false */*"],
  );
});

Deno.test("a request that was not recorded fails at once, and names the nearest", async () => {
  const { api, origin } = await recorded(mirror, async ({ fetch }) => {
    await bodyOf(fetch("/a?x=1&token=one"));
    await bodyOf(fetch("/b", post('{"password":"one","n":1}')));
  });
  await bodyOf(api.fetch("/a?token=two&x=1"));
  let tries = 0;
  const pipe = pipeline().use(retry()).use((_, next) => (tries++, next())).to(api);
  const misses = [
    ["/c", {}, "no request there has that path"],
    ["/a?x=2&token=hidden", {}, `exchanges[0], GET ${origin}/a?x=1&token=REDACTED, which has`],
    ["/a?x=1&token=hidden&u=1", {}, "another query"],
    ["/a?x=1&token=hidden", { method: "DELETE" }, "another method"],
    ["/a?x=1&token=hidden", { headers: { range: "bytes=1-" } }, "another range header"],
    ["/b", post('{"password":"hidden","n":2}'), "another body"],
    ["/b", post('{"password":"hidden","m":"1","n":1}'), "another body"],
  ];
  for (const [path, init, hint] of misses) {
    const { message } = await fails(pipe.fetch(path, init), "INVALID_REQUEST", false);
    assertStringIncludes(message, `${path.replace("hidden", "REDACTED")} was not recorded in `);
    assertStringIncludes(message, hint);
    assert(!message.includes("hidden"), message);
  }
  assertEquals(tries, misses.length);
});

Deno.test("no credential reaches the file, and a replay takes any others", async () => {
  const calls = (mark: string) => async ({ fetch, origin }) => {
    const statuses = [];
    for (
      const [input, init] of [
        ["/1", { headers: { authorization: `Bearer ${mark}-bearer` } }],
        ["/2", { headers: { authorization: `Basic ${btoa(`me:${mark}-basic`)}` } }],
        ["/3", { headers: { "x-api-key": mark, "X-Auth-Token": mark, "x-custom": mark } }],
        ["/4", { headers: { cookie: `sid=${mark}; b=${mark}`, "proxy-authorization": mark } }],
        [`/5?api_key=${mark}&key=${mark}&X-Amz-Signature=${mark}%2B&page=2`],
        [origin.replace("//", `//me:${mark}-in-url@`) + "/6"],
        [`/bot${mark}-path/7`],
        ["/8", post(new URLSearchParams({ "user[password]": `${mark} é`, client_secret: mark }))],
        ["/9", post(JSON.stringify({ a: { refreshToken: `"${mark}`, otp: mark.length } }))],
        ["/10", post(form({ password: mark, file: new File([Uint8Array.of(255)], "a") }))],
        ["/11", post(`<a><ns:Password type="text">${mark}</ns:Password></a>`)],
      ]
    ) {
      const response = await fetch(input, { ...init, redirect: "manual" });
      statuses.push((await response.bytes(), response.status));
    }
    return statuses;
  };
  const handler = ({ headers }: Request) => {
    const given = headers.get("authorization")?.split(" ") ?? [];
    const body = {
      error: `Bad token ${given[1]}, which is ${given[0] === "Basic" && atob(given[1])}`,
      access_token: "SECRET",
      credentials: ["SECRET"],
      database: "postgres://me:SECRET@db/a",
      link: "https://a.test/?a=1&sig=SECRET",
    };
    return new Response(gzipSync(JSON.stringify(body, null, 1)), {
      headers: [
        ["content-encoding", "gzip"],
        ["set-cookie", "sid=SECRET; Path=/; HttpOnly"],
        ["location", "/next#access_token=SECRET"],
      ],
    });
  };
  const options = { redact: ["X_Custom"], secrets: ["SECRET-path"] };
  const { result, text, api } = await recorded(handler, calls("SECRET"), options);
  const decoded = text.replace(/(?<="base64": ")[^"]+/g, atob);
  assertEquals(decoded.match(new RegExp(`.*(SECRET|${btoa("me:SECRET")}|"otp": 6).*`, "g")), null);
  assertStringIncludes(text, "sid=REDACTED; Path=/; HttpOnly");
  assertEquals(await calls("other")(api), result);
});

Deno.test("what only looks like a credential stays", async () => {
  const data = { key: "a", author: "b", max_tokens: 1, nextPageToken: "c", sessionId: "d", e: "=" };
  const headers = { "www-authenticate": "Bearer", "access-control-allow-credentials": "true" };
  const { api } = await recorded(
    () => Response.json(data, { headers }),
    (live) => bodyOf(live.fetch("/")),
    { keep: ["session_id"] },
  );
  const response = await api.fetch("/");
  assertEquals(await response.json(), data);
  for (const name in headers) assertEquals(response.headers.get(name), headers[name]);
});

Deno.test("a redacted timestamp matches any other, and stays where it is data", async () => {
  const data = { created: 1700000000, page: "settings" };
  const call = (api, at) => bodyOf(api.fetch(`/?at=${at}&key=settings`, post(`{"at":${at}}`)));
  const { api } = await recorded(
    () => Response.json(data),
    (live) => call(live, data.created),
    { redact: ["at"] },
  );
  assertEquals(JSON.parse(await call(api, 1)), data);
});

Deno.test("a login replays through a jar and a token that the server gave", async () => {
  const handler = ({ url, headers }: Request) =>
    url.endsWith("/login")
      ? Response.json({ token: "a-long-token" }, { headers: { "set-cookie": "sid=1" } })
      : new Response(`welcome ${headers.has("cookie")}`);
  const calls = async (api) => {
    const { fetch } = pipeline().use(cookies(new CookieJar())).to(api);
    const { token } = await (await fetch("/login", post("a"))).json();
    return bodyOf(fetch(`/home/${token}`));
  };
  const { result, text, api } = await recorded(handler, calls);
  assertEquals([result, await calls(api)], ["welcome true", "welcome true"]);
  assert(!text.includes("a-long-token"));
});

Deno.test("a stream is recorded as it flows, and replayed as far as it was read", async () => {
  const events = feed();
  events.send("data: 1\n\n");
  const first = async ({ fetch }) => {
    const reader = (await fetch("/")).body.getReader();
    assertEquals(textOf((await reader.read()).value), "data: 1\n\n");
    return reader;
  };
  const { api } = await recorded(
    () => new Response(events.body),
    async (live) => (await first(live)).cancel(),
  );
  const { message } = await fails((await first(api)).read(), "SOCKET_LOST");
  assertStringIncludes(message, "has only the first 9 bytes");
});

Deno.test("an Agent's calls are replayed with their trailers, and obey a signal", async () => {
  using scratch = folder({});
  const file = new URL(`file://${scratch.path}/calls.json`);
  const answer =
    "HTTP/1.1 999 Odd\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\nb: c\r\n\r\n";
  await using server = peer(always(answer));
  for (const make of [() => record(file, new Agent()), () => replay(file)]) {
    await using api = make();
    const response = await api.fetch(server.origin);
    assertEquals([response.status, await response.text()], [999, "a"]);
    assertEquals([...await getTrailers(response)], [["b", "c"]]);
    const signal = AbortSignal.abort();
    assertEquals(await reasonOf(api.fetch(server.origin, { signal })), signal.reason);
  }
  assertEquals(server.wires.length, 1);
});

Deno.test("a run that reaches no server leaves the old recording", async () => {
  using scratch = folder({ "calls.json": "old" });
  const api = record(
    `${scratch.path}/calls.json`,
    new Pool(deadOrigin(), { fetchErrors: "standard" }),
  );
  assertEquals((await fails(api.fetch("/"), "CONNECT_FAILED")).name, "TypeError");
  await api.close();
  assertEquals(await Deno.readTextFile(`${scratch.path}/calls.json`), "old");
});

Deno.test("record checks its arguments", () => {
  assertThrows(() => record(new Agent(), "a.json"), TypeError, "a path or a file URL");
  assertThrows(() => record("a.json", undefined), TypeError, "wanted a function, a Transport");
  assertThrows(() => record("a.json", mirror, { secrets: [undefined] }), TypeError, "secrets");
  assertThrows(() => record("a.json", mirror, { redacts: [] }), TypeError, "Unknown");
});
