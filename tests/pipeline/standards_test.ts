/** Corners of RFC 9110, RFC 9112 and the Fetch standard. */
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  compress,
  cors,
  etag,
  getTrailers,
  HttpError,
  proxy,
  setTrailers,
  staticFiles,
} from "../../pipeline/mod.ts";
import { folder } from "../support/commands.ts";
import { get, ok, streamOf, through } from "./util.ts";

const TEXT = { "content-type": "text/plain" };

async function trailersOf(message: Request | Response) {
  await message.bytes();
  return Object.fromEntries(await getTrailers(message));
}

Deno.test("compress reads a weight in either case (§12.4.2)", async () => {
  const pipe = through([compress()], () => new Response("a".repeat(2000)));
  const cases = [["gzip;Q=0", null], ["BR; Q=0.1, GZIP;q=0.5", "gzip"], ["br;Q=0, *", "gzip"]];
  for (const [accepted, coding] of cases) {
    const response = await pipe.handle(get("/", { headers: { "accept-encoding": accepted } }));
    assertEquals(response.headers.get("content-encoding"), coding, accepted);
  }
});

Deno.test("compress drops a digest of the old bytes from the trailers too", async () => {
  const pipe = through([compress()], () =>
    setTrailers(
      new Response(streamOf("a"), { headers: TEXT }),
      () => ({ "Content-Digest": "sha-256=:a:", "server-timing": "db" }),
    ));
  const response = await pipe.handle(get("/", { headers: { "accept-encoding": "gzip" } }));
  assertEquals(await trailersOf(response), { "server-timing": "db" });
});

Deno.test("a proxy removes from trailers what it removes from headers (§7.6.1)", async () => {
  const headers = { connection: "X-Hop" };
  const fields = () => ({ "X-Hop": "1", "keep-alive": "1", "x-real-ip": "1", sum: "1" });
  let received;
  const gateway = proxy(async (request) => {
    received = await trailersOf(request);
    return setTrailers(new Response(streamOf("b"), { headers }), fields);
  });
  const request = get("/", { method: "POST", headers, body: streamOf("a") });
  const response = await gateway.handle(setTrailers(request, fields));
  assertEquals(received, { sum: "1" });
  assertEquals(await trailersOf(response), { sum: "1", "x-real-ip": "1" });
});

Deno.test("a proxy does not pass on bytes whose transfer coding it has to drop", async () => {
  const coded = (codings: string) => ({ headers: { "transfer-encoding": codings } });
  const answering = (codings: string) => proxy(() => new Response("a", coded(codings)));
  assertEquals((await answering("Chunked").handle(get())).status, 200);
  const error = await assertRejects(() => answering("gzip, chunked").handle(get()), HttpError);
  assertEquals(error.status, 502);
  const upload = get("/", { method: "POST", body: "a", ...coded("gzip, chunked") });
  assertEquals((await proxy(ok).handle(upload)).status, 501);
});

Deno.test("Max-Forwards of any length counts down (§7.6.2)", async () => {
  const gateway = proxy((request) => new Response(request.headers.get("max-forwards")));
  for (const [sent, passed] of [["0".repeat(20) + "2", "1"], ["9".repeat(400), "2147483647"]]) {
    const request = get("/", { method: "OPTIONS", headers: { "max-forwards": sent } });
    assertEquals(await (await gateway.handle(request)).text(), passed);
  }
});

Deno.test("a two-digit year is up to 50 years ahead, and else in the past (§5.6.7)", async () => {
  const now = new Date();
  const headers = { "last-modified": now.toUTCString() };
  const pipe = through([etag()], () => new Response("a", { headers }));
  for (const [ahead, status] of [[1, 304], [49, 304], [52, 200], [99, 200]]) {
    const since = `Monday, 01-Jun-${String(now.getUTCFullYear() + ahead).slice(2)} 00:00:00 GMT`;
    const response = await pipe.handle(get("/", { headers: { "if-modified-since": since } }));
    assertEquals(response.status, status, since);
  }
});

Deno.test("If-Range does not trust the date of a file that may still change (§13.1.5)", async () => {
  using root = folder({ "a.txt": "0123456789" });
  // A time to come is sent as the present second.
  const later = new Date(Date.now() + 3_600_000);
  Deno.utimeSync(`${root.path}/a.txt`, later, later);
  const files = through([], staticFiles(root.path));
  const date = (await files.handle(get("/a.txt"))).headers.get("last-modified")!;
  const response = await files.handle(
    get("/a.txt", { headers: { range: "bytes=5-", "if-range": date } }),
  );
  assertEquals([response.status, await response.text()], [200, "0123456789"]);
});

Deno.test("cors allows methods in the case that a browser asks for", async () => {
  const headers = { origin: "http://b", "access-control-request-method": "PUT" };
  const pipe = through([cors({ methods: ["get", "put"] })], ok);
  const response = await pipe.handle(get("/", { method: "OPTIONS", headers }));
  assertEquals(response.headers.get("access-control-allow-methods"), "GET, PUT");
});

Deno.test("cors refuses a wildcard that credentials would make a mere name", () => {
  for (const option of ["methods", "headers", "expose"]) {
    cors({ [option]: ["*"] });
    const options = { origin: "http://b", credentials: true, [option]: ["*"] };
    assertThrows(() => cors(options), TypeError, `option ${option}`);
  }
});

Deno.test("cors refuses a maxAge that would be sent as no time at all", () => {
  for (const maxAge of [0, 1000]) cors({ maxAge });
  assertThrows(() => cors({ maxAge: 600 }), Error, "at least 1000 ms");
});
