import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { router, staticFiles } from "../../../pipeline/mod.ts";
import { get, raw, site, statusOf, through } from "../util.ts";

const BIG = Uint8Array.from({ length: 300_000 }, (_, i) => i % 251);
const MODIFIED = "Sun, 06 Nov 1994 08:49:37 GMT";

async function folder() {
  const dir = await Deno.makeTempDir();
  const root = `${dir}/public`;
  for (const path of ["public/docs", "public/empty", "public/.well-known", "public-private"]) {
    await Deno.mkdir(`${dir}/${path}`, { recursive: true });
  }
  const files = {
    "a b.txt": "0123456789",
    "docs/index.html": "<p>",
    zero: "",
    ".env": "secret",
    ".well-known/x": "x",
    "../secret": "secret",
    "../public-private/x": "secret",
  };
  for (const [name, text] of Object.entries(files)) {
    await Deno.writeTextFile(`${root}/${name}`, text);
  }
  await Deno.writeFile(`${root}/big.bin`, BIG);
  await Deno.utime(`${root}/a b.txt`, new Date(MODIFIED), new Date(Date.parse(MODIFIED) + 500));
  const links = {
    out: "../secret",
    up: "..",
    sibling: "../public-private",
    loop: "loop",
    "in.txt": "a b.txt",
  };
  for (const [name, to] of Object.entries(links)) await Deno.symlink(to, `${root}/${name}`);
  const server = site([], router().mount("/files", staticFiles(root)));
  return {
    ...server,
    root,
    async [Symbol.asyncDispose]() {
      await server[Symbol.asyncDispose]();
      await Deno.remove(dir, { recursive: true });
    },
  };
}

Deno.test("files, folders and methods", async () => {
  await using server = await folder();
  const text = await server.fetch("/files/a b.txt");
  assertEquals([
    await text.text(),
    text.headers.get("content-type"),
    text.headers.get("last-modified"),
  ], ["0123456789", "text/plain; charset=UTF-8", MODIFIED]);
  const big = await server.fetch("/files/big.bin");
  assertEquals([big.headers.get("content-length"), await big.bytes()], ["300000", BIG]);
  const index = await server.fetch("/files/docs?a=1");
  assertEquals([index.url, await index.text()], [`${server.url}/files/docs/?a=1`, "<p>"]);
  assertMatch(
    await raw(server.port, "GET /files?a=1"),
    /^HTTP\/1.1 308[^]*location: \.\/files\/\?a=1/,
  );
  for (const path of ["zero", "in.txt", ".well-known/x"]) {
    assertEquals(await statusOf(server.fetch(`/files/${path}`)), 200);
  }
  for (const path of ["none", "empty/", "zero/", "zero/x", "loop", "x".repeat(5000)]) {
    assertEquals(await statusOf(server.fetch(`/files/${path}`)), 404);
  }
  assertMatch(
    await raw(server.port, "HEAD /files/big.bin", "Range: bytes=0-1"),
    /^HTTP\/1.1 200[^]*content-length: 300000/,
  );
  assertEquals(await statusOf(server.fetch("/files/zero", { method: "PUT" })), 405);
  assertThrows(() => staticFiles(`${server.root}/zero`), TypeError, "not a folder");
});

Deno.test("there is no way out of the root", async () => {
  await using server = await folder();
  await using unmounted = site([], staticFiles(server.root));
  const paths = [
    "../secret",
    "%2e%2e/secret",
    "..%2fsecret",
    "%2e%2e%2fsecret",
    "..%5csecret",
    "%252e%252e/secret",
    "docs/../../secret",
    "out",
    "up/secret",
    "up",
    "sibling/x",
    ".env",
    "%2eenv",
    "zero%00",
    `/${server.root}/../secret`,
    "%c0%ae%c0%ae/secret",
  ];
  for (const path of paths) {
    for (
      const answer of [
        await raw(server.port, `GET /files/${path}`),
        await raw(unmounted.port, `GET /${path}`),
      ]
    ) {
      assert(/^HTTP\/1.1 40[04]/.test(answer) && !answer.includes("secret"), `${path}: ${answer}`);
    }
  }
});

Deno.test("ranges", async () => {
  await using server = await folder();
  const all = [200, null, "0123456789"];
  const cases = {
    "bytes=0-0": [206, "bytes 0-0/10", "0"],
    "bytes=7-": [206, "bytes 7-9/10", "789"],
    "bytes=-2": [206, "bytes 8-9/10", "89"],
    "bytes=-99": [206, "bytes 0-9/10", "0123456789"],
    [`bytes=9-${"9".repeat(400)}`]: [206, "bytes 9-9/10", "9"],
    "bytes=10-": [416, "bytes */10"],
    "bytes=-0": [416, "bytes */10"],
    "bytes=5-4": all,
    "bytes=0-1,3-4": all,
    "lines=1-2": all,
  };
  for (const [range, wanted] of Object.entries(cases)) {
    const response = await server.fetch("/files/a b.txt", { headers: { range } });
    assertEquals(
      [response.status, response.headers.get("content-range"), await response.text()].slice(
        0,
        wanted.length,
      ),
      wanted,
      range,
    );
  }
  const part = await server.fetch("/files/big.bin", { headers: { range: "bytes=1000-200000" } });
  assertEquals(await part.bytes(), BIG.subarray(1000, 200_001));
});

Deno.test("conditional requests, in the order of RFC 9110", async () => {
  await using server = await folder();
  const ask = (headers: Record<string, string>) => server.fetch("/files/a b.txt", { headers });
  const first = await ask({});
  await first.text();
  const tag = first.headers.get("etag")!;
  const [earlier, range] = ["Sun, 06 Nov 1994 08:49:36 GMT", "bytes=0-1"];
  const cases: [Record<string, string>, number][] = [
    [{ "if-none-match": tag, range }, 304],
    [{ "if-modified-since": MODIFIED }, 304],
    [{ "if-modified-since": "Sunday, 06-Nov-94 08:49:37 GMT" }, 304],
    [{ "if-modified-since": "Sun Nov  6 08:49:37 1994" }, 304],
    [{ "if-modified-since": earlier }, 200],
    [{ "if-modified-since": "2030" }, 200],
    [{ "if-modified-since": MODIFIED, "if-none-match": '"x"' }, 200],
    [{ "if-match": '"x"', "if-none-match": tag }, 412],
    [{ "if-unmodified-since": earlier }, 412],
    [{ "if-unmodified-since": earlier, "if-match": tag }, 200],
    [{ "if-range": tag, range }, 206],
    [{ "if-range": MODIFIED, range }, 206],
    [{ "if-range": `W/${tag}`, range }, 200],
    [{ "if-range": earlier, range }, 200],
  ];
  for (const [headers, status] of cases) {
    assertEquals(await statusOf(ask(headers)), status, JSON.stringify(headers));
  }
});

Deno.test("a file is closed when its reader leaves, and is an error if it shrinks", async () => {
  await using server = await folder();
  const files = through([], staticFiles(server.root));
  await (await files.handle(get("/big.bin"))).body!.cancel();
  const response = await files.handle(get("/big.bin"));
  await Deno.truncate(`${server.root}/big.bin`, 100_000);
  await assertRejects(() => response.bytes(), Error, "shrank");
});
