/** Where to listen, and with which certificate: flags over `PORT` over the config file over the app. */
import { resolve } from "@std/path";
import { checkServeOptions, type ServeOptions } from "../../options.ts";
import { variable } from "../../runtime/environment.ts";
import { program } from "../../runtime/program.ts";
import type { AppInfo } from "../../wire/boot.ts";
import { matchPair } from "../tls/key_pair.ts";
import { type PemKind, readPem } from "../tls/pem.ts";
import { defined } from "./config_file.ts";
import { type Flags, parseValue } from "./flags.ts";

/** `folder` is where the paths in `file` start from. */
export function serveOptions(flags: Flags, file: ServeOptions, folder: string): ServeOptions {
  if (flags.socket && (flags.port !== undefined || flags.host)) {
    throw new TypeError("--socket cannot go with --port or --host: give one or the other");
  }
  const text = flags.socket || flags.port !== undefined ? undefined : variable("PORT");
  const port = text ? parseValue("port", text, "PORT") : flags.port;
  const path = typeof file.path === "string" && file.path ? resolve(folder, file.path) : file.path;
  const pem = (name: "cert" | "key", kind: PemKind) => {
    if (flags[name]) return readPem(kind, `--${name}`, flags[name], program().folder);
    return file[name] === undefined ? undefined : readPem(kind, name, file[name], folder);
  };
  const options = {
    ...file,
    hostname: (flags.host ?? file.hostname)?.replace?.(/^\[(.*)\]$/, "$1") ?? file.hostname,
    port: port ?? file.port,
    path: flags.socket
      ? resolve(program().folder, flags.socket)
      : port === undefined
      ? path
      : undefined,
    cert: pem("cert", "CERTIFICATE"),
    key: pem("key", "PRIVATE KEY"),
    maxBody: flags["max-body"] ?? file.maxBody,
    ...forcedAddress(),
  };
  // A flag that replaces the file's socket with a port leaves its mode behind.
  const isReplaced = file.path !== undefined && options.path === undefined;
  const socketMode = flags["socket-mode"] ?? (isReplaced ? undefined : file.socketMode);
  return checked({ ...options, socketMode });
}

/**
 * A platform sets this to beat all else. `Deno.serve` would see to that alone, but no other way of
 * listening does. Its other forms, such as a vsock, are left to `Deno.serve`.
 */
function forcedAddress(): ServeOptions | undefined {
  const address = variable("DENO_SERVE_ADDRESS") ?? "";
  const [, hostname, port] = /^tcp:\[?([\d.]+|[\da-f:.]+(?=\]))\]?:(\d+)$/i.exec(address) ?? [];
  if (hostname) return { hostname, port: Number(port), path: undefined };
  const [, path] = /^unix:(.+)/s.exec(address) ?? [];
  return path ? { path: resolve(program().folder, path) } : undefined;
}

/** Fills what the operator has left open from the call by which the app listens. */
export function withAppAddress(given: ServeOptions, app: AppInfo["listen"]): ServeOptions {
  if (!app || given.path) return given;
  const { port = app.port, hostname = app.hostname } = given;
  const wantsTcp = given.port !== undefined || given.hostname || given.cert;
  if (app.path && !wantsTcp) return checked({ ...given, path: resolve(app.path) });
  const pair = !given.cert && app.cert && app.key && {
    cert: readPem("CERTIFICATE", "cert in the app", `${app.cert}\n`, "."),
    key: readPem("PRIVATE KEY", "key in the app", `${app.key}\n`, "."),
  };
  return checked({ ...given, ...pair, port, hostname: hostname?.replace(/^\[(.*)\]$/, "$1") });
}

function checked(given: ServeOptions): ServeOptions {
  const options = defined(given), { cert, key } = options;
  if (!cert !== !key) {
    const other = cert ? " (to trust an authority, set DENO_CERT)" : "";
    const mend = `add --${cert ? "key" : "cert"}`;
    throw new TypeError(`TLS needs both a certificate and its key${other}: ${mend}`);
  }
  checkServeOptions(options);
  return cert && key ? { ...options, ...matchPair({ cert, key }) } : options;
}
