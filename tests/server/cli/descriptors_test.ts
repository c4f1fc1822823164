import { assertEquals, assertMatch } from "@std/assert";
import { certificates } from "../../support/certificates.ts";
import { answering, eventually, held, LOCAL, project, serving, text } from "./util.ts";

const LIMIT = 200;
const ignore = Deno.build.os === "windows";

function site(config: object) {
  return project({
    "app.ts": answering(
      'request.body ? (console.log("Reading"), await request.text()) : "hi"',
    ),
    "bulkhead.config.ts": `export default ${JSON.stringify({ app: "./app.ts", ...config })};`,
  });
}

/** More connections than the server has descriptors. They send nothing. */
async function flood(url: string) {
  const address = url.startsWith("unix:")
    ? { transport: "unix", path: url.slice("unix:".length) }
    : { hostname: "127.0.0.1", port: Number(new URL(url).port) };
  const opened = await Promise.all(
    Array.from({ length: LIMIT + 20 }, () => Deno.connect(address).catch(() => undefined)),
  );
  return { [Symbol.dispose]: () => opened.forEach((socket) => socket?.close()) };
}

const SHARED = [...LOCAL, "--workers=1", "--isolation=shared"];

Deno.test("the node adapter closes idle connections to go on accepting", { ignore }, async () => {
  await using files = await site({ adapter: "node" });
  await using cli = await serving(SHARED, { ...files, descriptors: LIMIT });
  const upload = held(cli.url);
  await cli.until(/Reading/);
  using _ = await flood(cli.url);
  assertEquals([await cli.text(), await upload.release()], ["hi", "200 ."]);
  await cli.until(/descriptors are running out, so the oldest idle of \d+ connections/);
});

Deno.test("it goes on accepting on a unix socket too", { ignore }, async () => {
  await using files = await site({ adapter: "node", path: "socket" });
  await using cli = await serving(["--workers=1"], { ...files, descriptors: LIMIT });
  using _ = await flood(cli.url);
  await cli.until(/descriptors are running out/);
  using client = Deno.createHttpClient({
    proxy: { transport: "unix", path: `${files.dir}/socket` },
  });
  const ask = () => text("http://localhost/", { client, signal: AbortSignal.timeout(5000) });
  assertEquals(await eventually(() => ask().catch(() => "")), "hi");
});

Deno.test("it closes those that never begin their handshake too", { ignore }, async () => {
  const { ca, cert, key } = await certificates();
  await using files = await site({ adapter: "node", cert, key });
  await using cli = await serving(SHARED, { ...files, descriptors: LIMIT });
  using client = Deno.createHttpClient({ caCerts: [ca] });
  using later = Deno.createHttpClient({ caCerts: [ca] });
  const upload = held(cli.url, { client });
  await cli.until(/Reading/);
  using _ = await flood(cli.url);
  assertEquals([await text(cli.url, { client: later }), await upload.release()], ["hi", "200 ."]);
});

Deno.test(
  "requests under way outlive the default adapter's failed accept",
  { ignore },
  async () => {
    await using files = await site({});
    await using cli = await serving(SHARED, { ...files, descriptors: LIMIT });
    const upload = held(cli.url);
    await cli.until(/Reading/);
    using _ = await flood(cli.url);
    await cli.until(/The listener failed, and starts again/);
    assertEquals(await upload.release(), "200 .");
    using client = Deno.createHttpClient({});
    assertMatch(await eventually(() => text(cli.url, { client }).catch(() => "")), /^hi$/);
    assertEquals(await cli.stop(), 0);
  },
);
