/** TLS by `node:tls`, for what `Deno.startTls` cannot do. It is loaded when it is first needed. */
import { isIP } from "node:net";
import { Duplex } from "node:stream";
import { connect, getCACertificates, type TLSSocket } from "node:tls";
import {
  closeQuietly,
  layered,
  type Secured,
  type SocketParts,
  type TlsSettings,
  writeAll,
} from "./socket.ts";

const READ_SIZE = 64 * 1024;

/** Resolves after the handshake. Closing `below` makes it reject. */
export async function startNodeTls(below: Deno.Conn, settings: TlsSettings): Promise<Secured> {
  const { hostname, caCerts, alpnProtocols, identity } = settings;
  const tls = connect({
    socket: streamOf(below),
    host: hostname,
    // RFC 6066 §3: an address is verified, but not sent.
    servername: isIP(hostname) ? undefined : hostname,
    ca: caCerts.length > 0 ? [...defaultRoots(), ...caCerts] : undefined,
    ALPNProtocols: alpnProtocols,
    rejectUnauthorized: true,
    ...identity,
  });
  const socket = layered(below, partsOf(tls, below));
  try {
    await new Promise((resolve, reject) => {
      const closed = () => reject(new Error("the connection closed during the handshake"));
      tls.once("secureConnect", resolve).once("error", reject).once("close", closed);
    });
  } catch (error) {
    socket.close();
    throw error;
  }
  return { socket, alpn: tls.alpnProtocol || null };
}

/** `ca` replaces the default roots, and listing them takes a permission that using them does not. */
function defaultRoots(): string[] {
  const { state } = Deno.permissions.querySync({ name: "sys", kind: "ca" as "hostname" });
  return state === "granted" ? getCACertificates("default") : [];
}

function streamOf(socket: Deno.Conn): Duplex {
  return new Duplex({
    read() {
      const buffer = new Uint8Array(READ_SIZE);
      socket.read(buffer).then(
        (count) => this.push(count === null ? null : buffer.subarray(0, count)),
        (error) => this.destroy(error),
      );
    },
    write: (chunk, _encoding, done) => void writeAll(socket, chunk).then(() => done(), done),
    final: (done) => void socket.closeWrite().then(() => done(), done),
  }).on("error", () => {});
}

function partsOf(tls: TLSSocket, below: Deno.Conn): SocketParts {
  let rest: Uint8Array | null = null;
  let failure: unknown;
  let wake: (() => void) | undefined;
  const notify = () => wake?.();
  tls.on("error", (error) => failure ??= error);
  tls.on("readable", notify).on("end", notify).on("close", notify);
  return {
    async read(buffer) {
      while (!(rest ??= tls.read())) {
        if (failure) throw failure;
        if (tls.readableEnded || tls.destroyed) return null;
        await new Promise<void>((resolve) => wake = resolve);
      }
      const count = Math.min(buffer.length, rest.length);
      buffer.set(rest.subarray(0, count));
      rest = count < rest.length ? rest.subarray(count) : null;
      return count;
    },
    write: (bytes) =>
      new Promise((resolve, reject) =>
        tls.write(bytes, (error) => error ? reject(error) : resolve(bytes.length))
      ),
    closeWrite: () => new Promise((resolve) => tls.end(resolve)),
    close() {
      tls.destroy();
      closeQuietly(below);
    },
  };
}
