import { assertEquals } from "@std/assert";
import { Client, getTrailers, setTrailers } from "../../../mod.ts";
import { answers, bytes, next } from "../harness.ts";

/** The global `fetch` has neither trailers nor 1xx heads. */
async function exchange(site, path, { trailers, ...init }) {
  await using client = site.server.fetch ? undefined : new Client(site.server.url);
  const request = new Request(site.server.url + path, init);
  if (trailers) setTrailers(request, trailers);
  const { onInformational } = init;
  const response = await (client?.request.bind(client) ?? site.fetch)(request, { onInformational });
  return { body: await response.text(), trailers: await getTrailers(response) };
}

export default {
  async "trailers and early hints cross, or the log says that they cannot"(site, { adapter }) {
    const supports = await (await site.fetch("/supports")).json();
    const carried = adapter !== "deno";
    assertEquals([supports.trailers, supports.earlyHints], [carried, carried]);
    const hints = [];
    const onInformational = (status, headers) => hints.push([status, headers.get("link")]);
    assertEquals((await exchange(site, "/hints", { onInformational })).body, "page");
    assertEquals(hints, carried ? [[103, "</a.css>; rel=preload"]] : []);
    const { body, trailers } = await exchange(site, "/trailers", {
      method: "POST",
      body: ReadableStream.from([bytes("abc")]),
      trailers: () => ({ "x-sum": "42" }),
    });
    assertEquals([body, trailers.get("x-got")], ["abc", carried ? "42" : null]);
    assertEquals(
      await site.rest(),
      carried ? [] : [
        "GET /hints: this listener cannot carry early hints (adapter)",
        "POST /trailers: this listener cannot carry trailers (adapter)",
      ],
    );
  },

  async "a WebSocket carries text, binary, a subprotocol and the client's close"(site) {
    const socket = site.webSocket("/socket?protocol=b", ["a", "b"]);
    socket.binaryType = "arraybuffer";
    await next(socket, "open");
    assertEquals(socket.protocol, "b");
    for (const message of ["é😀", "", new Uint8Array(300_000).fill(9), new Uint8Array(0)]) {
      socket.send(message);
      const { data } = await next(socket, "message");
      assertEquals(typeof data === "string" ? data : new Uint8Array(data), message);
    }
    socket.close(4000, "done");
    await next(socket, "close");
    assertEquals(await site.seen("closed"), { code: 4000, reason: "done" });
  },

  async "a WebSocket is closed by the app, or with 1011 by its crash"(site) {
    for (const [message, code] of [["close", 4001], ["crash", 1011]]) {
      const socket = site.webSocket("/socket");
      await next(socket, "open");
      socket.send(message);
      assertEquals((await next(socket, "close")).code, code);
      assertEquals((await site.rest()).length, message === "crash" ? 1 : 0);
    }
  },

  async "a failed upgrade costs that connection only"(site) {
    for (const query of ["then=throw", "then=refuse", "protocol=unasked"]) {
      const socket = site.webSocket(`/socket?${query}`);
      const closed = next(socket, "close");
      await next(socket, "error");
      await closed;
    }
    await answers(site, "/socket", 500);
    await answers(site, "/hello", 200, "hello");
    assertEquals((await site.rest()).length, 3);
  },
};
