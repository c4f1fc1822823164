/** Messages that are empty, which a count of bytes does not see. */
import { assert, assertEquals } from "@std/assert";
import { Pool, proxy, serve } from "../../../mod.ts";
import { Outbox } from "../../../pipeline/web_socket/flow_control.ts";
import { Opcode } from "../../../pipeline/web_socket/frames.ts";
import { frame, Kind } from "../../../server/wire/frames/frame.ts";
import { RemoteEnd } from "../../../server/wire/socket.ts";
import { next, recorder, until } from "../../server/harness.ts";
import { mailbox, site } from "../util.ts";
import { MIB, rawClient, rawUpstream } from "./raw_peers.ts";
import { allOr } from "../../support/matrix.ts";

const COUNT = 25_000;

/** Reads until `count` messages have come, and says how many pings were among them. */
async function pingsAmong(client, count: number): Promise<number> {
  let pings = 0;
  while (count > 0) (await client.next()).opcode === Opcode.Ping ? pings++ : count--;
  return pings;
}

Deno.test("empty messages are a backlog until they have been written", async () => {
  const sockets = mailbox<WebSocket>();
  await using server = site([], (request) => {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onopen = () => sockets.put(socket);
    return response;
  });
  using client = await rawClient(server.url, "/");
  const socket = await sockets.take();
  const outbox = new Outbox(socket);
  // More than the kernel takes, so that nothing behind it can leave.
  for (let i = 0; i < 32; i++) outbox.send(new Uint8Array(MIB));
  for (let i = 0; i < COUNT; i++) outbox.send("");
  await pingsAmong(client, 1);
  assert(outbox.backlog - socket.bufferedAmount >= MIB);
  await pingsAmong(client, 31 + COUNT);
  await until(() => outbox.backlog === 0);
  const closed = next(socket, "close");
  socket.close(4000);
  assertEquals((await client.untilClose()).code, 4000);
  await closed;
});

for (const adapter of allOr(["deno", "node", "bare"], ["deno"])) {
  Deno.test(`on ${adapter}, a proxy follows a flood of empty messages, and loses none`, async () => {
    await using upstream = rawUpstream();
    const target = proxy(new Pool(upstream.url));
    const options = { adapter, hostname: "127.0.0.1", port: 0, logger: recorder().logger };
    await using gateway = adapter === "bare" ? site([], target) : await serve(target, options);
    using client = await rawClient(gateway.url, "/");
    const { conn, write } = await upstream.accepted();
    await write(Array(COUNT).fill([0x82, 0]).flat());
    // They are more than its window, so it has had to learn by a ping that some have left.
    assert(await pingsAmong(client, COUNT) > 0);
    conn.close();
    assertEquals(await client.untilClose(), { messages: 0, code: 1011 });
  });
}

Deno.test("a Worker gets no credit for empty messages that have not left the listener", async () => {
  const credits = mailbox<string>();
  const client = { buffered: 64 * 70, message() {}, close() {} };
  const end = new RemoteEnd(1, ({ text }) => credits.put(text), () => client);
  for (let i = 0; i < 100; i++) end.receive(frame(Kind.Message, 1, {}));
  assertEquals(await credits.take(), "30");
  client.buffered = 0;
  assertEquals(await credits.take(), "70");
});
