/** Joins a client's real WebSocket to the app's stand-in. */
import { Timer } from "../../pipeline/util/timer.ts";
import { Code, SOCKET_BUFFER, type SocketEnd, type Upgrade } from "../wire/socket.ts";

/** A client that has not answered a close by then is taken to be gone. */
const CLOSE_MS = 5000;
const HANDSHAKE = /^(upgrade|connection|sec-websocket-(accept|protocol))$/;

/** The fields that an app added to its 101. */
export function addedFields(headers: Headers): [string, string][] {
  return [...headers].filter(([name]) => !HANDSHAKE.test(name));
}

export function upgradeOnDeno(
  request: Request,
  options: Deno.UpgradeWebSocketOptions,
  headers: Headers,
): Deno.WebSocketUpgrade {
  const added = addedFields(headers);
  const upgraded = Deno.upgradeWebSocket(request, options);
  for (const [name, value] of added) upgraded.response.headers.append(name, value);
  return upgraded;
}

/** Returns the client's end. `closed` is called once. */
export function bridge(socket: WebSocket, upgrade: Upgrade, closed: () => void): SocketEnd {
  const timer = new Timer();
  let app: SocketEnd | undefined;
  let early: [code: number, reason: string] | undefined;
  let over = false;

  const end = (code: number, reason: string, clean: boolean) => {
    if (over) return;
    over = true;
    timer.clear();
    if (app) app.close(code, reason, clean);
    else upgrade.fail();
    closed();
  };
  const client: SocketEnd = {
    get buffered() {
      return socket.bufferedAmount;
    },
    message(data) {
      if (socket.readyState === socket.OPEN) socket.send(data as string | Uint8Array<ArrayBuffer>);
    },
    close(code, reason, clean) {
      if (over) return;
      if (socket.readyState === socket.CONNECTING) early ??= [code, reason];
      else if (socket.readyState === socket.OPEN) {
        socket.close(code === Code.None ? undefined : code, reason);
      }
      if (!clean) end(Code.Lost, "", false);
      else if (!timer.armed) timer.set(CLOSE_MS, () => end(Code.Lost, "", false));
    },
  };

  socket.binaryType = "arraybuffer";
  socket.onopen = () => {
    if (over) return socket.close(Code.GoingAway);
    app = upgrade.open(client);
    if (early) client.close(...early, true);
  };
  socket.onmessage = ({ data }) => {
    if (over || !app) return;
    const size = typeof data === "string" ? data.length : data.byteLength;
    if (app.buffered + size > SOCKET_BUFFER) {
      client.close(Code.Overload, "Receive buffer is full", true);
    } else app.message(typeof data === "string" ? data : new Uint8Array(data));
  };
  socket.onerror = () => app || end(Code.Lost, "", false);
  // Deno reports a lost connection as code 0, and a dropped one as clean.
  socket.onclose = ({ code, reason }) =>
    end(code || Code.Lost, reason, code !== 0 && code !== Code.Lost);
  return client;
}
