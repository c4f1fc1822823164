/** Both ends of a WebSocket on bare sockets. They read only when told, and send any bytes. */
import { createHash } from "node:crypto";
import {
  decodeClose,
  encodeFrame,
  Opcode,
  SocketFrameReader,
} from "../../../pipeline/web_socket/frames.ts";
import { encode, mailbox } from "../util.ts";

export const MIB = 2 ** 20;

async function writeAll(conn: Deno.Conn, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length;) at += await conn.write(bytes.subarray(at));
}

/** Byte by byte, so that what follows the head stays unread. */
async function readHead(conn: Deno.Conn): Promise<string> {
  let head = "";
  const byte = new Uint8Array(1);
  while (!head.endsWith("\r\n\r\n") && await conn.read(byte)) head += String.fromCharCode(byte[0]!);
  return head;
}

export async function rawClient(url: string, path: string, ...fields: string[]) {
  const conn = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(url).port) });
  const lines = [
    `GET ${path} HTTP/1.1`,
    "Host: site.test",
    "Upgrade: websocket",
    "Connection: Upgrade",
    "Sec-WebSocket-Version: 13",
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==",
    ...fields,
  ];
  await writeAll(conn, encode(`${lines.join("\r\n")}\r\n\r\n`));
  const reader = new SocketFrameReader(conn);
  return {
    head: await readHead(conn),
    send: (payload: Uint8Array) => writeAll(conn, encodeFrame(Opcode.Binary, payload)),
    next: () => reader.next(),
    /** Reads to the server's close, and answers it. */
    async untilClose() {
      for (let messages = 0;;) {
        const { opcode, payload } = await reader.next();
        if (opcode < Opcode.Close) messages++;
        if (opcode !== Opcode.Close) continue;
        await writeAll(conn, encodeFrame(opcode, payload)).catch(() => {});
        return { messages, code: decodeClose(payload)[0] };
      }
    },
    [Symbol.dispose]: () => conn[Symbol.dispose](),
  };
}

/** A server that accepts each handshake, with `edit` applied to its 101. */
export function rawUpstream(edit = (head: string) => head) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const peers = mailbox<
    { head: string; conn: Deno.Conn; write(b: ArrayLike<number>): Promise<void> }
  >();
  const done = (async () => {
    for await (const conn of listener) {
      const head = await readHead(conn);
      const key = /^sec-websocket-key: (\S+)/im.exec(head)?.[1];
      const accept = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`);
      const answer = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\n" +
        `Connection: Upgrade\r\nSec-WebSocket-Accept: ${accept.digest("base64")}\r\n\r\n`;
      await writeAll(conn, Buffer.from(edit(answer), "latin1"));
      peers.put({ head, conn, write: (bytes) => writeAll(conn, new Uint8Array(bytes)) });
    }
  })();
  return {
    url: `http://127.0.0.1:${listener.addr.port}`,
    accepted: peers.take,
    async [Symbol.asyncDispose]() {
      listener.close();
      await done;
      for (const { conn } of peers.all) conn[Symbol.dispose]();
    },
  };
}
