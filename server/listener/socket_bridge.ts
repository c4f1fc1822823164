/** Joins a client's real WebSocket to the app's stand-in. */
import { Timer } from "../../pipeline/util/timer.ts";
import { closeSocket, Outbox, pace } from "../../pipeline/web_socket/flow_control.ts";
import { CLOSE_MS, Code, SOCKET_BUFFER } from "../../pipeline/web_socket/protocol.ts";
import { RECEIVE_FULL, SEND_FULL, type SocketEnd, type Upgrade } from "../wire/socket.ts";

const HANDSHAKE = /^(upgrade|connection|sec-websocket-(accept|protocol))$/;
/** Who did not keep up. */
const LAGGARDS = new Map([[SEND_FULL, "client"], [RECEIVE_FULL, "handler"]]);

/** The fields that an app added to its 101. */
export function addedFields(headers: Headers): [string, string][] {
  return [...headers].filter(([name]) => !HANDSHAKE.test(name));
}

/** The subprotocol in an app's 101, whether it came from the option or was set by hand. */
export function chosenProtocol(headers: Headers): string | undefined {
  return headers.get("sec-websocket-protocol") ?? undefined;
}

export function upgradeOnDeno(
  request: Request,
  options: Deno.UpgradeWebSocketOptions,
  headers: Headers,
): Deno.WebSocketUpgrade {
  const added = addedFields(headers);
  const protocol = chosenProtocol(headers);
  if (protocol) added.push(["sec-websocket-protocol", protocol]);
  // Without `protocol`, which Deno would not find in a list that has no spaces.
  const upgraded = Deno.upgradeWebSocket(request, { idleTimeout: options.idleTimeout });
  for (const [name, value] of added) upgraded.response.headers.append(name, value);
  return upgraded;
}

/**
 * Returns the client's end. `closed` is called once. `warn` is given the end of a line for the log,
 * which goes after the request's label.
 */
export function bridge(
  socket: WebSocket,
  upgrade: Upgrade,
  closed: () => void,
  warn: (text: string) => void,
): SocketEnd {
  const { paced } = upgrade.options;
  const timer = new Timer();
  const outbox = new Outbox(socket);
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
      return outbox.backlog;
    },
    message(data) {
      if (socket.readyState === socket.OPEN) outbox.send(data);
    },
    close(code, reason, clean) {
      if (over) return;
      const laggard = code === Code.Overload && LAGGARDS.get(reason);
      if (laggard && socket.readyState === socket.OPEN) {
        warn(`was closed with 1013: the ${laggard} is over ${SOCKET_BUFFER} bytes behind`);
      }
      if (app) closeSocket(socket, code, reason);
      else early ??= [code, reason];
      if (!clean) end(Code.Lost, "", false);
      else if (!timer.armed) timer.set(CLOSE_MS, () => end(Code.Lost, "", false));
    },
  };

  socket.binaryType = "arraybuffer";
  socket.onopen = () => {
    if (over) return closeSocket(socket, Code.GoingAway, "");
    app = upgrade.open(client);
    if (early) client.close(...early, true);
  };
  socket.onmessage = ({ data }) => {
    if (over || !app || socket.readyState !== socket.OPEN) return;
    const size = typeof data === "string" ? data.length : data.byteLength;
    if (paced && size > SOCKET_BUFFER) client.close(Code.TooLarge, "", true);
    else if (app.buffered + (paced ? 0 : size) > SOCKET_BUFFER) {
      client.close(Code.Overload, RECEIVE_FULL, true);
    } else app.message(typeof data === "string" ? data : new Uint8Array(data));
  };
  if (paced) pace(socket, () => app?.buffered ?? 0);
  socket.onerror = () => app || end(Code.Lost, "", false);
  // Deno reports a lost connection as code 0, and a dropped one as clean.
  socket.onclose = ({ code, reason }) =>
    end(code || Code.Lost, reason, code !== 0 && code !== Code.Lost);
  return client;
}
