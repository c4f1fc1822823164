import { assertEquals, assertNotEquals, assertRejects, assertThrows } from "@std/assert";
import { compress, router, staticFiles } from "../../../pipeline/mod.ts";
import { folder } from "../../support/commands.ts";
import { get, through } from "../util.ts";

// The siblings hold their own names: `handle` decodes nothing, so the body shows which was sent.
const built = () =>
  folder({
    "index.html": "page",
    "index.html.gz": "page.gz",
    "docs/guide.txt": "guide",
    "assets/app.js": "app.js",
    "assets/app.js.br": "app.js.br",
    "assets/app.js.zst": "app.js.zst",
    "assets/app.js.gz": "app.js.gz",
    "assets/orphan.js.gz": "orphan.js.gz",
    ".env": "secret",
    ".git/config": "secret",
  });

function client(root: string, options, layers = []) {
  const pipe = through(layers, router().mount("/app", staticFiles(root, options)));
  return async (path: string, headers = {}, method = "GET") => {
    const response = await pipe.handle(get(`/app${path}`, { headers, method }));
    const text = await response.text();
    const { status } = response;
    return { status, body: response.ok ? text : status, ...Object.fromEntries(response.headers) };
  };
}

const NAVIGATION = { accept: "text/html,*/*;q=0.8", "sec-fetch-mode": "navigate" };

Deno.test("a navigation gets the fallback page, and a missing script a 404", async () => {
  using root = built();
  const ask = client(root.path, { fallback: "index.html" });
  for (const path of ["/orders/7", "/orders/7/", "/users/ann.lee", "/docs/", "/a%2Fb"]) {
    const page = await ask(path, NAVIGATION);
    assertEquals([page.body, page["content-type"]], ["page", "text/html; charset=UTF-8"], path);
  }
  assertEquals((await ask("/orders/7", { accept: "text/html" })).body, "page");
  assertEquals((await ask("/docs/guide.txt", NAVIGATION)).body, "guide");
  for (const accept of ["*/*", "application/json", "image/*,*/*;q=0.8", "text/html;q=0"]) {
    const missing = await ask("/assets/gone.js", { accept });
    assertEquals([missing.status, missing.vary], [404, "Accept, Sec-Fetch-Mode"], accept);
  }
  const { etag, vary } = await ask("/orders/7", NAVIGATION);
  assertEquals(vary, "Accept, Sec-Fetch-Mode");
  assertEquals((await ask("/orders/8", { ...NAVIGATION, "if-none-match": etag })).status, 304);
  assertEquals((await ask("/.env", NAVIGATION)).status, 404);
  assertEquals((await ask("/orders/7", NAVIGATION, "POST")).status, 405);
  assertEquals((await client(root.path, {})("/orders/7", NAVIGATION)).status, 404);
});

Deno.test("the precompressed sibling that the client likes best is sent", async () => {
  using root = built();
  const ask = client(root.path, { precompressed: true }, [compress({ threshold: 100 })]);
  const cases = {
    "gzip, deflate, br, zstd": ["app.js.br", "br"],
    "gzip, zstd": ["app.js.zst", "zstd"],
    "br;q=0.5, GZIP": ["app.js.gz", "gzip"],
    "*, br;q=0": ["app.js.zst", "zstd"],
    "gzip;q=0.5, identity": ["app.js", undefined],
    "deflate": ["app.js", undefined],
    "": ["app.js", undefined],
  };
  const tags = new Set();
  for (const [accepted, wanted] of Object.entries(cases)) {
    const got = await ask("/assets/app.js", { "accept-encoding": accepted });
    assertEquals([got.body, got["content-encoding"]], wanted, accepted);
    assertEquals([got["content-type"], got.vary], [
      "text/javascript; charset=UTF-8",
      "Accept-Encoding",
    ]);
    tags.add(got.etag);
  }
  assertEquals(tags.size, 4);
  const any = { "accept-encoding": "*" };
  assertEquals((await ask("/", any)).body, "page.gz");
  assertEquals((await ask("/docs/guide.txt", any)).body, "guide");
  assertEquals((await ask("/assets/orphan.js", any)).status, 404);
  assertEquals((await client(root.path, {})("/assets/app.js", any)).body, "app.js");
});

Deno.test("ranges and conditions are those of the sibling that is sent", async () => {
  using root = built();
  const ask = client(root.path, { precompressed: true });
  const as = (coding, headers) => ask("/assets/app.js", { "accept-encoding": coding, ...headers });
  const { etag } = await as("br");
  const part = await as("br", { range: "bytes=-2", "if-range": etag });
  assertEquals([part.body, part["content-range"], part["content-encoding"]], [
    "br",
    "bytes 7-8/9",
    "br",
  ]);
  assertEquals((await as("gzip", { range: "bytes=-2", "if-range": etag })).body, "app.js.gz");
  const fresh = await as("br", { "if-none-match": etag });
  assertEquals([fresh.status, fresh.vary, fresh.etag], [304, "Accept-Encoding", etag]);
  assertNotEquals((await as("gzip", { "if-none-match": etag })).status, 304);
  const beyond = await as("br", { range: "bytes=9-" });
  assertEquals([beyond.status, beyond["content-encoding"]], [416, undefined]);
});

Deno.test("Cache-Control can follow the path of the file that is sent", async () => {
  using root = built();
  const cacheControl = (path) =>
    path.startsWith("/assets/") ? `immutable, of="${path}"` : undefined;
  const ask = client(root.path, { cacheControl, fallback: "index.html", precompressed: true });
  const asset = await ask("/assets/app.js", { "accept-encoding": "br" });
  assertEquals(asset["cache-control"], 'immutable, of="/assets/app.js"');
  assertEquals((await ask("/assets/gone.js", NAVIGATION))["cache-control"], "no-cache");
  assertEquals((await ask("/assets/gone.js"))["cache-control"], undefined);
  await assertRejects(
    () => client(root.path, { cacheControl: () => 5 })("/"),
    TypeError,
    "cacheControl",
  );
});

Deno.test("a link to a hidden file is hidden too, as a file, an index or a sibling", async () => {
  using root = built();
  const links = {
    "env.txt": ".env",
    "repo": ".git",
    "docs/index.html": "../.env",
    "docs/guide.txt.gz": "../.env",
  };
  for (const [name, to] of Object.entries(links)) await Deno.symlink(to, `${root.path}/${name}`);
  const ask = client(root.path, { precompressed: true });
  for (const path of ["/env.txt", "/repo/config", "/repo", "/docs/"]) {
    assertEquals((await ask(path)).status, 404, path);
  }
  assertEquals((await ask("/docs/guide.txt", { "accept-encoding": "gzip" })).body, "guide");
  assertEquals((await client(root.path, { dotfiles: true })("/env.txt")).body, "secret");
  // A dot in the root's own path hides nothing.
  assertEquals((await client(`${root.path}/.git`, {})("/config")).body, "secret");
});

Deno.test("a bad option is refused when the target is built", () => {
  using root = built();
  const bad = [
    ...["gone.html", "docs", "../index.html", true].map((fallback) => ({ fallback })),
    { precompressed: "br" },
    { cacheControl: "a\nb" },
  ];
  for (const options of bad) {
    assertThrows(() => staticFiles(root.path, options), TypeError, Object.keys(options)[0]);
  }
});
