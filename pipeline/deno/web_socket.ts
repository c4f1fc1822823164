/**
 * Three things that the web API cannot do with a server's WebSocket: stop reading for a while, read
 * on after sending a close, and learn that empty messages have left. Deno reads in a loop that runs
 * until the socket's state is CLOSED, and the first two work through that state. On a Deno that is
 * laid out otherwise none of them does anything.
 */

const [CONNECTING, CLOSING, CLOSED] = [0, 2, 3];

function symbolOf(owner: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(owner).find((name) => name.description === description);
}

/**
 * Stops reading, so that TCP slows the peer. Call it last in the socket's last message listener.
 * The result reads on, and must be called once. Undefined if this socket cannot stop.
 */
export function stopReading(socket: WebSocket): (() => void) | undefined {
  const state = symbolOf(socket, "[[readyState]]");
  const loop = symbolOf(WebSocket.prototype, "[[eventLoop]]");
  if (!state || !loop) return undefined;
  const value: unknown = Reflect.get(socket, state);
  const restore = () => Object.defineProperty(socket, state, { value, writable: true });
  let hasStopped = false;
  // The loop is the next to look at the state. It alone is told CLOSED, and so it ends.
  Object.defineProperty(socket, state, { get: () => (restore(), hasStopped = true, CLOSED) });
  queueMicrotask(() => hasStopped || restore());
  return () => {
    if (hasStopped && socket.readyState !== CLOSED) Reflect.get(socket, loop).call(socket);
  };
}

/**
 * Keeps a socket that has just been closed reading until its peer closes too. Deno would drop the
 * connection at the next message, and with it all that is unsent, the close frame included. The
 * result drops the connection. Undefined if this socket cannot linger.
 */
export function linger(socket: WebSocket): (() => void) | undefined {
  const state = symbolOf(socket, "[[readyState]]");
  const rid = symbolOf(socket, "[[rid]]");
  const tryClose = Reflect.get(Deno, Reflect.get(Deno, "internal"))?.core?.tryClose;
  if (!state || !rid || !tryClose || socket.readyState !== CLOSING) return undefined;
  // In this state the loop neither drops the connection nor sends a second close.
  Reflect.set(socket, state, CONNECTING);
  return () => {
    Reflect.set(socket, state, CLOSING);
    tryClose(Reflect.get(socket, rid));
  };
}

/**
 * Sends a ping, and calls `written` when that has been written, and so all that was sent before it.
 * False if this socket cannot. A socket that closes first may never call it.
 *
 * Only Deno's idle check can ping. It sets a timer, pings, waits for the write, and sets a second
 * timer that would close the socket. Here it runs on a stand-in that is closed by then.
 */
export function ping(socket: WebSocket, written: () => void): boolean {
  const check = symbolOf(WebSocket.prototype, "[[serverHandleIdleTimeout]]");
  const [state, rid, wait, timer] = ["readyState", "rid", "idleTimeout", "idleTimeoutTimeout"]
    .map((name) => symbolOf(socket, `[[${name}]]`));
  if (!check || !state || !rid || !wait || !timer) return false;
  let timers = 0;
  Reflect.get(socket, check).call({
    [rid]: Reflect.get(socket, rid),
    [wait]: Number.MIN_VALUE,
    get [state]() {
      return timers < 2 ? socket.readyState : CLOSED;
    },
    set [timer](_: unknown) {
      if (++timers === 2) written();
    },
  });
  return true;
}
