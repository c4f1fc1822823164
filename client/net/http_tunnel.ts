/** A tunnel through an HTTP proxy, by CONNECT (RFC 9110 §9.3.6). */
import { ResponseParser } from "../../pipeline/http1/parser.ts";
import { type HttpProxy, refusalBy } from "./proxy.ts";
import { withPrefix, writeAll } from "./socket.ts";

/** Resolves with a socket that leads to `authority`. */
export async function openHttpTunnel(
  socket: Deno.Conn,
  proxy: HttpProxy,
  authority: string,
  maxHeaderSize: number,
): Promise<Deno.Conn> {
  const fields = new Headers(proxy.headers);
  if (!fields.has("host")) fields.set("host", authority);
  if (proxy.authorization) fields.set("proxy-authorization", proxy.authorization);
  const lines = [...fields].map(([name, value]) => `${name}: ${value}\r\n`).join("");
  const head = `CONNECT ${authority} HTTP/1.1\r\n${lines}\r\n`;
  await writeAll(socket, Uint8Array.from(head, (char) => char.charCodeAt(0)));
  const parser = new ResponseParser(maxHeaderSize);
  const buffer = new Uint8Array(4096);
  while (true) {
    const count = await socket.read(buffer);
    if (count === null) throw refusalBy(proxy, "closed the connection");
    parser.feed(buffer, count);
    while (parser.next("CONNECT") === "head") {
      const { status } = parser.parsed.head;
      if (status >= 300) throw refusalBy(proxy, `answered CONNECT with ${status}`);
      if (status >= 200) return withPrefix(socket, parser.rest());
    }
  }
}
