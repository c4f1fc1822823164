import { assert, assertEquals } from "@std/assert";
import manifest from "../../deno.json" with { type: "json" };
import { eventually, load, project, ROOT, serving, status, text } from "../server/cli/util.ts";
import { freePorts, start } from "./programs.ts";

const HOST = "127.0.0.1";

const CONFIG = `
  import { eventStream, rateLimit, redisChannel, redisStore, router, trustProxies } from "@bulkhead/http";
  import { createClient } from "${manifest.scopes["./"].redis}";

  const redis = createClient({ url: Deno.env.get("REDIS") }).on("error", console.error);
  const news = redisChannel(redis, "news");
  const store = redisStore(redis, { timeout: 10_000 });
  export default {
    hostname: "${HOST}",
    admin: 0,
    config: { name: Deno.env.get("NAME") },
    layers: [trustProxies([Deno.env.get("TRUSTED")])],
    workers: { max: 8 },
    plugins: [{ name: "redis", start: () => redis.connect(), stop: () => redis.close() }],
    routes(workers) {
      const app = workers("app.ts");
      return router()
        .get("/limited", rateLimit({ limit: 10, window: 60_000, store }), app)
        .get("/news", async () => eventStream(await news.stream()))
        .post("/news", async (request) => {
          await news.handle({ data: await request.text() });
          return new Response();
        })
        .all("/*", app);
    },
  };`;

const APP = `export default async (request, { config, remoteAddr }) => {
  await request.text();
  await new Promise((resolve) => setTimeout(resolve, 5));
  return new Response(request.url.endsWith("/client") ? remoteAddr.hostname : config.name);
};`;

/** Redis, two replicas, and nginx with the deployment guide's settings. */
async function cluster(trusted = [HOST, HOST]) {
  await using stack = new AsyncDisposableStack();
  const files = stack.use(await project({ "bulkhead.config.ts": CONFIG, "app.ts": APP }));
  const { dir } = files;
  await Deno.chmod(dir, 0o777);
  const [redisPort, front, ...ports] = freePorts(4) as [number, number, number, number];
  const redisArgs = ["--bind", HOST, "--port", `${redisPort}`, "--save", "", "--dir", dir];
  stack.use(await start("redis-server", redisArgs, redisPort));

  const replica = async (at: number) => {
    const env = { REDIS: `redis://${HOST}:${redisPort}`, PORT: `${ports[at]}`, NAME: "ab"[at]! };
    const cli = await serving([], { dir, env: { ...env, TRUSTED: trusted[at]! } });
    return running.use(cli);
  };
  const running = stack.use(new AsyncDisposableStack());
  const replicas = [await replica(0), await replica(1)];

  const guide = await Deno.readTextFile(`${ROOT}/docs/guides/deploy.md`);
  const configure = (down?: number) => {
    const block = /```nginx\n([^`]+)```/.exec(guide)![1]!
      .replace("listen 80", `listen ${HOST}:${front}`)
      .replace(
        /10\.0\.0\.(\d):8000/g,
        (_, n) => `${HOST}:${ports[n - 2]}${n - 2 === down ? " down" : ""}`,
      );
    const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
      .map((name) => `${name}_temp_path ${dir}/${name};`).join(" ");
    return files.write(
      "nginx.conf",
      `daemon off; pid ${dir}/pid; error_log ${dir}/error.log notice; events {}
      http { access_log off; ${temporary} ${block} }`,
    );
  };
  await configure();
  const nginx = stack.use(
    await start("nginx", ["-e", "stderr", "-p", dir, "-c", "nginx.conf"], front),
  );

  let reloads = 0;
  const owned = stack.move();
  return {
    url: `http://${HOST}:${front}`,
    replicas,
    /** Takes one replica out of nginx, or none, and waits for nginx's old worker to go. */
    async takeOut(down?: number) {
      await configure(down);
      nginx.signal("SIGHUP");
      reloads++;
      await eventually(async () =>
        (await files.read("error.log")).match(/exited with code/g)?.length === reloads
      );
    },
    async restart(at: number) {
      assertEquals([await replicas[at]!.stop(), replicas[at]!.said.stderr], [0, ""]);
      replicas[at] = await replica(at);
      assertEquals(await status(`${replicas[at].admin}/readyz`), 200);
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

Deno.test("two replicas share one limit, which a forged address does not escape", async () => {
  // nginx reaches the replicas from 127.0.0.1, so the client has another loopback address.
  await using site = await cluster();
  using client = Deno.createHttpClient({ localAddress: "127.0.0.2" });
  const answers = await Promise.all(Array.from({ length: 30 }, async (_, n) => {
    const init = { client, headers: { "x-forwarded-for": `203.0.113.${n}` } };
    const response = await fetch(`${site.url}/limited`, init);
    const body = await response.text();
    return response.ok ? body : response.status;
  }));
  assertEquals(answers.filter((answer) => answer === 429).length, 20);
  for (const { url } of site.replicas) {
    assertEquals(await status(`${url}/limited`, { client } as RequestInit), 429);
    assertEquals(await status(`${url}/limited`), 200);
  }
});

Deno.test("a forwarded address is believed only from a trusted proxy", async () => {
  await using site = await cluster([HOST, "10.0.0.0/8"]);
  using client = Deno.createHttpClient({ localAddress: "127.0.0.2" });
  const init = { client, headers: { "x-forwarded-for": "203.0.113.9" } };
  const ask = (url: string) => text(`${url}/client`, init);
  assertEquals([await ask(site.url), await ask(site.url)].sort(), [HOST, "127.0.0.2"]);
  assertEquals(await ask(site.replicas[0]!.url), "127.0.0.2");
});

Deno.test("a message published on one replica reaches a subscriber on the other", async () => {
  await using site = await cluster();
  const [a, b] = site.replicas;
  const streams = await Promise.all([b!.url, site.url].map((url) => fetch(`${url}/news`)));
  await text(`${a!.url}/news`, { method: "POST", body: "from a" });
  for (const { body } of streams) {
    let heard = "";
    for await (const chunk of body!) {
      if ((heard += new TextDecoder().decode(chunk)).includes("from a")) break;
    }
    assert(/^data: ?from a$/m.test(heard), heard);
  }
});

/** Waits until each replica has answered some more. */
function bothServe(seen: Map<string, number>) {
  const before = new Map(seen);
  return eventually(() =>
    ["a", "b"].every((name) => seen.get(name)! > (before.get(name) ?? 0) + 50)
  );
}

Deno.test("a rolling restart under load loses no GET, with nothing but signals", async () => {
  await using site = await cluster();
  await using clients = load(16, () => text(site.url));
  for (const at of [0, 1, 0, 1]) {
    await bothServe(clients.seen);
    await site.restart(at);
  }
  await bothServe(clients.seen);
  assertEquals(await clients.stop(), ["a", "b"]);
});

Deno.test("a rolling restart under load loses no POST, by the guide's steps", async () => {
  await using site = await cluster();
  // A reload of nginx closes its clients' idle connections, which is a race of its own.
  using client = Deno.createHttpClient({ poolMaxIdlePerHost: 0 });
  const init = { client, method: "POST", body: "order" };
  await using clients = load(16, () => text(site.url, init));
  for (const at of [0, 1]) {
    await bothServe(clients.seen);
    await site.takeOut(at);
    await site.restart(at);
    await site.takeOut();
  }
  await bothServe(clients.seen);
  assertEquals(await clients.stop(), ["a", "b"]);
});
