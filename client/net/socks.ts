/** A tunnel through a SOCKS5 proxy (RFC 1928), with a user name and password (RFC 1929). */
import { bytesOfIp, parseIp } from "../../pipeline/util/ip.ts";
import { isIPv6 } from "./address.ts";
import { refusalBy, type SocksProxy } from "./proxy.ts";
import { writeAll } from "./socket.ts";

const VERSION = 5;
const LOGIN_VERSION = 1;
const [NO_LOGIN, PASSWORD] = [0, 2];
const CONNECT = 1;
const [IPV4, NAME, IPV6] = [1, 3, 4];
const SUCCESS = 0;
const PORT_SIZE = 2;
/** The most bytes in a host name, a user name or a password. */
const MAX_TEXT = 255;

// §6, from reply 1.
const FAILURES = [
  "general failure",
  "not allowed by its rules",
  "network unreachable",
  "host unreachable",
  "connection refused",
  "TTL expired",
  "command not supported",
  "address type not supported",
];

/** Afterwards the socket leads to `host`, which is a name or an address. */
export async function openSocksTunnel(
  socket: Deno.Conn,
  proxy: SocksProxy,
  host: string,
  port: number,
): Promise<void> {
  const send = (...bytes: number[]) => writeAll(socket, Uint8Array.from(bytes));
  // It reads no further than it must: what follows is the origin's.
  const receive = async (size: number) => {
    const bytes = new Uint8Array(size);
    for (let at = 0; at < size;) {
      const count = await socket.read(bytes.subarray(at));
      if (count === null) throw refusalBy(proxy, "closed the connection");
      at += count;
    }
    return bytes;
  };
  const { login } = proxy;
  if (host.length > MAX_TEXT) throw refusalBy(proxy, `takes no name over ${MAX_TEXT} bytes`);

  const methods = login ? [NO_LOGIN, PASSWORD] : [NO_LOGIN];
  await send(VERSION, methods.length, ...methods);
  const [version, method] = await receive(2);
  if (version !== VERSION) throw refusalBy(proxy, "does not speak SOCKS5");
  if (!methods.includes(method!)) {
    throw refusalBy(proxy, login ? "wants a login other than a password" : "wants credentials");
  }
  if (method === PASSWORD) {
    await send(LOGIN_VERSION, ...counted(login!.username), ...counted(login!.password));
    if ((await receive(2))[1] !== SUCCESS) throw refusalBy(proxy, "refused the credentials");
  }

  await send(VERSION, CONNECT, 0, ...destination(host), port >> 8, port & 255);
  const reply = (await receive(2))[1]!;
  if (reply !== SUCCESS) {
    throw refusalBy(proxy, `could not connect: ${FAILURES[reply - 1] ?? `reply ${reply}`}`);
  }
  // The proxy's own address, which is of no use here.
  const type = (await receive(2))[1];
  if (type === NAME) await receive((await receive(1))[0]! + PORT_SIZE);
  else if (type === IPV4 || type === IPV6) await receive((type === IPV4 ? 4 : 16) + PORT_SIZE);
  else throw refusalBy(proxy, `answered with address type ${type}, which SOCKS5 does not have`);
}

function destination(host: string): number[] {
  const ip = parseIp(host);
  if (ip === undefined) return [NAME, ...counted(host)];
  return isIPv6(host) ? [IPV6, ...bytesOfIp(ip, 16)] : [IPV4, ...bytesOfIp(ip, 4)];
}

/** Latin-1 text, after its length. */
function counted(text: string): number[] {
  return [text.length, ...Array.from(text, (char) => char.charCodeAt(0))];
}
