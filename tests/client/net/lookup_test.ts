/** The user's own lookup, the DNS cache, and the race between addresses. */
import { assertEquals, assertStringIncludes } from "@std/assert";
import { Agent, Client, Pool } from "../../../client/mod.ts";
import { certificates } from "../../support/certificates.ts";
import { always, bodyOf, fails, HOST, mirror, ok, peer, site, until } from "../util.ts";

const REFUSING = ["127.0.0.2", "127.0.0.3"];
const closing = always(ok("ok", "connection: close\r\n"));

Deno.test("every address of a lookup is tried, and Host and TLS keep the name", async () => {
  const { ca, cert, key } = await certificates();
  await using server = site(mirror, { cert, key });
  await using agent = new Agent({ caCerts: [ca], lookup: () => [...REFUSING, HOST] });
  const url = `https://localhost:${server.port}/`;
  assertEquals((await (await agent.fetch(url)).json()).url, url);
  await fails(agent.fetch(`https://other.test:${server.port}`), "TLS_FAILED", false);
});

Deno.test("a silent address delays the next only briefly, and the families take turns", async () => {
  await using server = peer(always());
  const tried = [];
  const late = Promise.withResolvers();
  await using client = new Client("http://a.test", {
    lookup: () => ["::1", "::2", "::3", HOST],
    connector({ hostname, signal }) {
      tried.push({ hostname, signal });
      return hostname === HOST ? Deno.connect({ hostname, port: server.port }) : late.promise;
    },
  });
  assertEquals(await bodyOf(client.request("/")), "ok");
  const [first, second] = tried;
  assertEquals([first.hostname, first.signal.aborted], ["::1", true]);
  assertEquals([second.hostname, second.signal.aborted], [HOST, false]);
  // The leak check shows that the loser is closed.
  late.resolve(await Deno.connect({ hostname: HOST, port: server.port }));
});

Deno.test("a failed lookup, and a name with no good address, say why", async () => {
  await using server = peer();
  const cases = [
    [() => REFUSING, "127.0.0.2: Connection refused"],
    [() => REFUSING, "127.0.0.3: Connection refused"],
    [() => [], "a.test has no address"],
    [() => HOST, "wanted an array of IP addresses"],
    [() => ["b.test"], "wanted an array of IP addresses"],
    [() => ["127.0.0.256"], "wanted an array of IP addresses"],
    [() => Promise.reject(new Error("no such host")), "no such host"],
  ];
  for (const [lookup, why] of cases) {
    await using client = new Client(`http://a.test:${server.port}`, { lookup });
    assertStringIncludes((await fails(client.request("/"), "CONNECT_FAILED", false)).message, why);
  }
});

Deno.test("an address in the URL is not looked up", async () => {
  await using server = peer(always());
  await using client = new Client(server.origin, { lookup: () => [] });
  assertEquals(await bodyOf(client.request("/")), "ok");
});

Deno.test("dnsTtl makes dials share one lookup, until it is too old", async () => {
  await using server = peer(closing);
  let lookups = 0;
  const lookup = () => (lookups++, [HOST]);
  const origin = `http://a.test:${server.port}`;
  for (const [dnsTtl, wanted] of [[undefined, 6], [Infinity, 1]]) {
    lookups = 0;
    await using pool = new Pool(origin, { lookup, dnsTtl });
    for (const _ of [1, 2]) await Promise.all([1, 2, 3].map(() => bodyOf(pool.request("/"))));
    assertEquals(lookups, wanted);
  }
  await using pool = new Pool(origin, { lookup, dnsTtl: 10 });
  await until(async () => (await bodyOf(pool.request("/")), lookups > 2));
});

Deno.test("the cache keeps no failure, no lookup that hangs and no address that is gone", async () => {
  await using server = peer(closing);
  const answers = [[], new Promise(() => {}), REFUSING, [HOST]];
  await using pool = new Pool(`http://a.test:${server.port}`, {
    lookup: () => answers.shift(),
    dnsTtl: Infinity,
  });
  await fails(pool.request("/"), "CONNECT_FAILED");
  await fails(pool.request("/", { connectTimeout: 10 }), "CONNECT_TIMEOUT");
  await fails(pool.request("/"), "CONNECT_FAILED");
  for (const _ of [1, 2]) assertEquals(await bodyOf(pool.request("/")), "ok");
});

Deno.test("dnsTtl alone caches the system's answers, with no permission but the network's", async () => {
  await using server = peer(always());
  const script = `
    import { Agent } from "${import.meta.resolve("../../../client/mod.ts")}";
    const agent = new Agent({ dnsTtl: 1000 });
    console.log(await (await agent.request("http://localhost:${server.port}")).text());`;
  const url = `data:text/javascript,${encodeURIComponent(script)}`;
  const args = ["run", "--allow-net", `--allow-read=${Deno.cwd()}`, "--no-prompt", url];
  const { stdout, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
  assertEquals(new TextDecoder().decode(stdout), "ok\n", new TextDecoder().decode(stderr));
});
