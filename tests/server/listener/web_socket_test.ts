import { assert, assertEquals, assertMatch } from "@std/assert";
import { router, serve, workers } from "../../../mod.ts";
import { MIB, rawClient } from "../../pipeline/web_socket/raw_peers.ts";
import { APP, recorder, start, until } from "../harness.ts";

function echo(request) {
  const protocol = new URL(request.url).searchParams.get("protocol") ?? undefined;
  const { socket, response } = Deno.upgradeWebSocket(request, { protocol });
  socket.onmessage = ({ data }) => socket.send(data);
  return response;
}

/** Each place where a handler can upgrade. */
const PLACES = {
  "a thread": () => start(),
  "a subprocess": () => start({ backend: "process" }),
  "a thread behind the node adapter": () => start({ adapter: "node" }),
  async "the listener's thread"() {
    const { logger, lines } = recorder();
    const app = router().get("/socket", echo);
    const server = await serve(app, { hostname: "127.0.0.1", port: 0, logger });
    return { server, lines, [Symbol.asyncDispose]: () => server.destroy() };
  },
  "a thread behind a bare Deno.serve"() {
    const { logger, lines } = recorder();
    const pool = workers(APP, { min: 1, spare: 0, logger, bindings: { note() {} } });
    const bare = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, pool.handle);
    const server = { url: `http://127.0.0.1:${bare.addr.port}` };
    return { server, lines, [Symbol.asyncDispose]: () => pool.close().then(() => bare.shutdown()) };
  },
};

for (const [place, open] of Object.entries(PLACES)) {
  Deno.test(`a WebSocket on ${place}`, async (t) => {
    await using site = await open();

    await t.step("finds its subprotocol in a list, however that is spaced", async () => {
      for (const list of [["json,chat"], ["json ,\tchat"], ["json, chat"], ["json", "chat"]]) {
        const fields = list.map((value) => `Sec-WebSocket-Protocol: ${value}`);
        using client = await rawClient(site.server.url, "/socket?protocol=chat", ...fields);
        assertMatch(client.head, /^HTTP\/1.1 101/, list.join("|"));
        assertEquals(client.head.toLowerCase().match(/(?<=^sec-websocket-protocol: ).*/gm), [
          "chat",
        ]);
      }
    });

    await t.step("closes with 1013, and says so, if the client sends and never reads", async () => {
      using client = await rawClient(site.server.url, "/socket");
      // More than the limit and what the kernel may hold. The client goes on after the close.
      const count = 64;
      for (let sent = 0; sent < count; sent++) await client.send(new Uint8Array(MIB));
      await until(() => site.lines.length > 0);
      const { messages, code } = await client.untilClose();
      assertEquals(code, 1013);
      assert(messages < count);
      assertEquals(site.lines.length, 1);
      assertMatch(
        site.lines[0],
        /^GET \/socket was closed with 1013: the (client|handler) is over/,
      );
    });
  });
}
