import {
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import {
  Agent,
  BalancedPool,
  Client,
  ClientClosedError,
  ClientDestroyedError,
  ConnectError,
  Pool,
} from "../../client/mod.ts";
import { transition } from "../../client/states.ts";
import { diagram, MANUAL } from "./diagram.ts";
import {
  always,
  bodyOf,
  deadOrigin,
  event,
  fails,
  feed,
  ok,
  owned,
  peer,
  reasonOf,
  site,
} from "./util.ts";

function watch(client: Client): string[] {
  const seen: string[] = [];
  client.addEventListener(
    "statechange",
    ({ state }) => seen.push(state === client.state ? state : "stale"),
  );
  for (const type of ["connect", "disconnect", "connectionerror"]) {
    client.addEventListener(type, () => seen.push(`<${type}>`));
  }
  return seen;
}

Deno.test("a Client dials at its first request, and rests until its keep-alive time is over", async () => {
  await using server = peer(always());
  await using client = new Client(server.origin, { keepAliveTimeout: 10 });
  const seen = watch(client);
  assertEquals([client.state, client.stats.connecting], ["idle", 0]);
  const gone = event(client, "disconnect");
  assertEquals(await bodyOf(client.request("/")), "ok");
  await gone;
  await client.close();
  assertEquals(seen, [
    "pending",
    "<connect>",
    "processing.running",
    "pending",
    "idle",
    "<disconnect>",
    "destroyed",
  ]);
});

Deno.test("a Client is busy while a streamed body goes out, and holds the next request back", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, { pipelining: 4 }));
  const seen = watch(client);
  const upload = feed();
  const first = client.request("/a", { method: "PUT", body: upload.body });
  const second = client.request("/b");
  const wire = await server.accept();
  await wire.head();
  assertEquals([client.state, client.stats.queued], ["processing.busy", 1]);
  upload.end();
  await wire.answer();
  await wire.answer();
  await Promise.all([first, second]);
  assertEquals(seen.slice(2), [
    "processing.running",
    "processing.busy",
    "processing.running",
    "pending",
  ]);
});

Deno.test("a failed dial and a lost socket lead back to idle, and the client is still usable", async () => {
  const origin = deadOrigin();
  await using client = owned(new Client(origin));
  const seen = watch(client);
  const error = await fails(client.request("/", { method: "POST" }), "CONNECT_FAILED", false);
  assertInstanceOf(error, ConnectError);
  assertInstanceOf(error.cause, Deno.errors.ConnectionRefused);
  assertEquals(error.origin, origin);
  assertEquals(seen.splice(0), ["pending", "idle", "<connectionerror>"]);
  await using _ = peer((wire) => wire.head(), Number(new URL(origin).port));
  await fails(client.request("/"), "SOCKET_LOST", true);
  assertEquals(seen, ["pending", "<connect>", "processing.running", "idle", "<disconnect>"]);
});

Deno.test("a closing Client redials to finish its queue, in order", async () => {
  const paths: string[] = [];
  await using server = peer(async (wire) => {
    paths.push(await wire.path());
    await wire.send(ok("ok", "connection: close\r\n"));
  });
  const client = new Client(server.origin);
  const seen = watch(client);
  const bodies = ["/1", "/2", "/3"].map((path) => bodyOf(client.request(path)));
  await client.close();
  assertEquals(await Promise.all(bodies), ["ok", "ok", "ok"]);
  assertEquals(paths, ["/1", "/2", "/3"]);
  assertEquals(seen.filter((step) => step[0] !== "<"), [
    "pending",
    "processing.closing",
    "destroyed",
  ]);
});

const KINDS = {
  Client: (origin) => new Client(origin),
  Pool: (origin) => new Pool(origin, { connections: 1 }),
  Agent: () => new Agent({ connections: 1 }),
  BalancedPool: (origin) => new BalancedPool([origin], { connections: 1 }),
};

for (const [kind, make] of Object.entries(KINDS)) {
  Deno.test(`${kind}: close finishes the queue and refuses more`, async () => {
    await using server = peer(always());
    const client = make(server.origin);
    const bodies = [1, 2, 3].map(() => bodyOf(client.request(server.origin)));
    const closed = client.close();
    assertInstanceOf(
      await fails(client.request(server.origin), "CLIENT_CLOSED", false),
      ClientClosedError,
    );
    await Promise.all([closed, client.close()]);
    assertEquals(await Promise.all(bodies), ["ok", "ok", "ok"]);
    assertInstanceOf(
      await fails(client.fetch(server.origin), "CLIENT_DESTROYED", false),
      ClientDestroyedError,
    );
    assertEquals(client.stats, { connected: 0, connecting: 0, free: 0, queued: 0, running: 0 });
  });

  Deno.test(`${kind}: destroy fails what is running and queued, even during close`, async () => {
    await using server = peer();
    const client = make(server.origin);
    const running = fails(client.request(server.origin), "CLIENT_DESTROYED", true);
    const queued = fails(client.request(server.origin), "CLIENT_DESTROYED", false);
    const wire = await server.accept();
    await wire.head();
    await Promise.all([client.close(), client.destroy(), running, queued]);
    assertEquals(await wire.rest(), "");
  });

  Deno.test(`${kind}: destroy gives its error to a body that is being read`, async () => {
    await using server = peer(always("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf"));
    const client = make(server.origin);
    const text = reasonOf((await client.request(server.origin)).text());
    const error = new Error("enough");
    await client.destroy(error);
    assertStrictEquals(await text, error);
  });
}

Deno.test("a listener may destroy the client at any event", async () => {
  await using server = peer(always());
  for (const type of ["statechange", "connect"]) {
    const client = new Client(server.origin);
    client.addEventListener(type, () => void client.destroy());
    await fails(client.request("/"), "CLIENT_DESTROYED", false);
    assertEquals(client.state, "destroyed");
  }
});

Deno.test("idle clients and unread bodies let the process end, and need no permission but the network's", async () => {
  await using server = site(({ url }) =>
    new Response(url.endsWith("/") ? "ok" : new Uint8Array(32 << 20))
  );
  const script = `
    import { Client, Pool } from "${import.meta.resolve("../../client/mod.ts")}";
    for (const protocol of ["auto", "h2"]) {
      for (const Kind of [Client, Pool]) {
        const client = new Kind("${server.origin}", { keepAliveTimeout: Infinity, protocol });
        for (const _ of [1, 2]) console.log(await (await client.request("/")).text());
        await new Kind("${server.origin}", { protocol }).request("/unread");
      }
    }`;
  const args = [
    "run",
    "--allow-net",
    "--no-prompt",
    `data:text/javascript,${encodeURIComponent(script)}`,
  ];
  args.splice(1, 0, `--allow-read=${Deno.cwd()}`);
  const { stdout, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
  const decoder = new TextDecoder();
  assertEquals(decoder.decode(stdout), "ok\n".repeat(8), decoder.decode(stderr));
});

Deno.test("an illegal move throws", () => {
  assertThrows(() => transition("idle", "process", true), Error, "process in state idle");
  assertThrows(() => transition("destroyed", "connect", false), Error, "Illegal");
});

Deno.test("the manual's diagram is the table's (run tests/client/diagram.ts)", async () => {
  assertStringIncludes(await Deno.readTextFile(MANUAL), diagram());
});
