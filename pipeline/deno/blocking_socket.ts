/** A socket that is written without the event loop. */
export interface BlockingSocket {
  write(bytes: Uint8Array): unknown;
}

/**
 * Opens an inherited socket so that each write has reached the kernel when it returns, or gives
 * undefined where Deno cannot do that. In a Worker `node:fs` knows no inherited descriptor, and
 * `node:net` has blocking only on a socket's private handle.
 */
export function openBlockingSocket(fd: number): BlockingSocket | undefined {
  // There `setBlocking` reports success and does nothing.
  if (Deno.build.os === "windows") return undefined;
  try {
    const { Socket } = process.getBuiltinModule("node:net");
    const socket = new Socket({ fd, readable: false, writable: true }).on("error", () => {});
    return Reflect.get(socket, "_handle").setBlocking(true) === 0 ? socket : undefined;
  } catch {
    return undefined;
  }
}
