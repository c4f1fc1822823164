/** The parts that a `Deno.Conn` is made of. */
export type SocketParts = Pick<Deno.Conn, "read" | "write" | "close" | "closeWrite">;

export function closeQuietly(socket: Pick<Deno.Conn, "close">): void {
  try {
    socket.close();
  } catch { /* Closed already. */ }
}

export async function writeAll(socket: Pick<Deno.Conn, "write">, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length;) at += await socket.write(bytes.subarray(at));
}

/** A socket whose first reads give `prefix`. With none, it is the same socket, fit for `startTls`. */
export function withPrefix(socket: Deno.Conn, prefix: Uint8Array): Deno.Conn {
  if (prefix.length === 0) return socket;
  return layered(socket, {
    read(buffer) {
      if (prefix.length === 0) return socket.read(buffer);
      const count = Math.min(buffer.length, prefix.length);
      buffer.set(prefix.subarray(0, count));
      prefix = prefix.subarray(count);
      return Promise.resolve(count);
    },
    write: (bytes) => socket.write(bytes),
    close: () => socket.close(),
    closeWrite: () => socket.closeWrite(),
  });
}

/** A `Deno.Conn` that works through `parts`, and has the addresses of the socket below. */
export function layered(below: Deno.Conn, parts: SocketParts): Deno.Conn {
  let readable: ReadableStream<Uint8Array<ArrayBuffer>> | undefined;
  let writable: WritableStream<Uint8Array> | undefined;
  const close = () => closeQuietly(parts);
  return {
    ...parts,
    localAddr: below.localAddr,
    remoteAddr: below.remoteAddr,
    ref: () => below.ref(),
    unref: () => below.unref(),
    [Symbol.dispose]: close,
    // As with Deno's own sockets, the end of either stream closes the socket.
    get readable() {
      return readable ??= new ReadableStream({
        type: "bytes",
        autoAllocateChunkSize: 64 * 1024,
        async pull(controller) {
          const request = controller.byobRequest!;
          const count = await parts.read(request.view as Uint8Array).catch((error) => {
            close();
            throw error;
          });
          if (count === null) {
            close();
            controller.close();
          }
          request.respond(count ?? 0);
        },
        cancel: close,
      });
    },
    get writable() {
      return writable ??= new WritableStream({
        write: (chunk) => writeAll(parts, chunk),
        close,
        abort: close,
      });
    },
  };
}

export interface TlsSettings {
  hostname: string;
  caCerts: string[];
  alpnProtocols: string[];
  identity?: { cert: string; key: string } | undefined;
}

export interface Secured {
  socket: Deno.Conn;
  alpn: string | null;
}
