import { assertEquals, assertRejects } from "@std/assert";
import { CookieJar } from "tough-cookie";
import { Agent } from "../../../client/mod.ts";
import {
  cookies,
  followRedirects,
  retry,
  StatusError,
  throwOnStatus,
} from "../../../pipeline/mod.ts";
import { site, through } from "../util.ts";

/** Sets each `set` of the query, with its `status`, and redirects to `to`. It shows the cookies. */
function app(request: Request): Response {
  const query = new URL(request.url).searchParams;
  const headers = query.getAll("set").map((cookie) => ["set-cookie", cookie]);
  if (query.has("to")) headers.push(["location", query.get("to")]);
  const status = Number(query.get("status") ?? (query.has("to") ? 302 : 200));
  return new Response(request.headers.get("cookie") ?? "none", { status, headers });
}

const setting = (cookie: string, to = "/end") => `/?${new URLSearchParams({ set: cookie, to })}`;

Deno.test("a redirect's Set-Cookie replaces or removes the caller's cookie of that name", async () => {
  await using server = site([], app);
  for (
    const [cookie, wanted] of [
      ["sid=new", "own=1; sid=new"],
      [" sid = new ; Max-Age=9; Expires=Thu, 01 Jan 1970 00:00:00 GMT", "own=1; sid=new"],
      ["sid=; Max-Age=0", "own=1"],
      ["sid=; expires=Thu, 01-Jan-1970 00:00:01 GMT", "own=1"],
      ["SID=new", "sid=old; own=1; SID=new"],
      ["sid=new; Path=/other", "sid=old; own=1"],
      ["sid=new; Domain=example.com", "sid=old; own=1"],
    ]
  ) {
    await using browser = through([cookies(new CookieJar())], new Agent());
    const headers = { cookie: "sid=old; own=1" };
    // The change holds on every later hop.
    const response = await browser.fetch(server.url + setting(cookie, "/?to=/end"), { headers });
    assertEquals(await response.text(), wanted, cookie);
  }
});

Deno.test("the caller's cookie goes in place of the jar's, in a call that has not changed it", async () => {
  await using server = site([], app);
  await using browser = through([cookies(new CookieJar())], new Agent());
  const text = async (path, cookie) =>
    (await browser.fetch(server.url + path, { headers: { cookie } })).text();
  assertEquals(await text(setting("sid=jar"), "sid=old"), "sid=jar");
  assertEquals(await text("/", "sid=mine"), "sid=mine");
  assertEquals(await text(setting("sid=; Max-Age=0"), "sid=mine"), "none");
});

Deno.test("a retry sends the cookie that the failed try was given", async () => {
  await using server = site([], (request) => {
    const cookie = request.headers.get("cookie");
    const status = cookie === "sid=old" ? 503 : 200;
    return new Response(cookie, { status, headers: { "set-cookie": "sid=new" } });
  });
  await using api = through([retry({ delay: 0 }), cookies(new CookieJar())], new Agent());
  const response = await api.fetch(server.url, { headers: { cookie: "sid=old" } });
  assertEquals(await response.text(), "sid=new");
});

Deno.test("the cookies of a thrown response are stored, in either order of the layers", async () => {
  await using server = site([], app);
  for (const method of ["GET", "HEAD"]) {
    for (const order of [(layers) => layers, (layers) => layers.reverse()]) {
      await using api = through(order([cookies(new CookieJar()), throwOnStatus()]), new Agent());
      const url = `${server.url}/?status=401&set=a=1&set=b=2`;
      await assertRejects(() => api.fetch(url, { method }), StatusError);
      assertEquals(await (await api.fetch(server.url)).text(), "a=1; b=2");
    }
  }
});

Deno.test('credentials: "omit" holds on every hop', async () => {
  await using server = site([], app);
  const jar = new CookieJar();
  await jar.setCookie("a=1", server.url);
  await using browser = through([cookies(jar)], new Agent());
  const url = server.url + setting("b=2", "/?set=c=3");
  assertEquals(await (await browser.fetch(url, { credentials: "omit" })).text(), "none");
  assertEquals(await jar.getCookieString(server.url), "a=1");
});

Deno.test("above followRedirects, a cookie belongs to the host that set it", async () => {
  const jar = new CookieJar();
  await using pipe = through([cookies(jar), followRedirects()], app);
  await pipe.handle(new Request("http://a.test/?to=http://b.test/?set=b=1"));
  const stored = ["http://a.test/", "http://b.test/"].map((url) => jar.getCookieStringSync(url));
  assertEquals(stored, ["", "b=1"]);
});
