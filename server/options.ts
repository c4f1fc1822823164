import { checkMethods, checkObject } from "../pipeline/util/checks.ts";
import { badOption, checkChoice, checkCount, checkTime } from "../pipeline/util/options.ts";
import { queuedConsole } from "../pipeline/util/queued_console.ts";
import { withDefaults, type WorkersOptions } from "./pool/options.ts";
import type { Logger } from "./wire/log.ts";
import type { ListenOptions } from "./listener/adapters/adapter.ts";

/** What a server does with requests, wherever they come from. `Infinity` lifts a limit. */
export interface AppOptions {
  /** The pool's options, when the app is given as a module. */
  workers?: Omit<WorkersOptions, "config" | "logger">;
  /**
   * How many requests may be under way, open streams and sockets included. The next gets a 503.
   * @default {10000}
   */
  maxInFlight?: number;
  /**
   * The bytes that a request's body may have, counted as it streams. More is a 413.
   * @default {134217728}
   */
  maxBody?: number;
  /**
   * The milliseconds that a body may wait on the client, in either direction, before it is cut.
   * @default {60000}
   */
  bodyTimeout?: number;
  /** What handlers read as `context.config`, here and in the Workers of an app given as a module. */
  config?: Readonly<Record<string, unknown>>;
  /**
   * Where faults are reported. The default is the console, behind a queue that never blocks.
   */
  logger?: Logger;
}

/** Options for {@linkcode serve}. Those that `Deno.serve` has too mean the same. */
export interface ServeOptions extends AppOptions {
  /**
   * The address to listen on.
   * @default {"0.0.0.0"}
   */
  hostname?: string;
  /**
   * The port to listen on; 0 takes a free one.
   * @default {8000}
   */
  port?: number;
  /** A unix socket to listen on, in place of a port. */
  path?: string;
  /** The socket file's permissions, such as `0o660`. A client needs to write. The umask sets the default. */
  socketMode?: number;
  /** A certificate chain in PEM. With `key`, it turns on TLS and HTTP/2 by ALPN. */
  cert?: string;
  /** The certificate's private key in PEM. */
  key?: string;
  /** Lets several processes listen on one port. `Deno.serve` needs `--unstable-net` for it. */
  reusePort?: boolean;
  /**
   * How many connections the system may hold that are not accepted yet.
   * @default {511}
   */
  tcpBacklog?: number;
  /**
   * What listens: `Deno.serve`, or `node:http` and `node:http2`, which are slower but carry
   * trailers and early hints, and can time out a half-sent head.
   * @default {"deno"}
   */
  adapter?: "deno" | "node";
  /**
   * The milliseconds that a connection may take to bring its next request's whole head. Needs
   * `adapter: "node"`. The default outlasts the 60 s that proxies keep an idle connection.
   * @default {75000}
   */
  headersTimeout?: number;
}

export type ServerSettings = Required<Omit<AppOptions, "workers">> & Pick<AppOptions, "workers">;

const SERVER_DEFAULTS: ServerSettings = {
  workers: undefined,
  maxInFlight: 10_000,
  maxBody: 128 * 2 ** 20,
  bodyTimeout: 60_000,
  config: {},
  logger: queuedConsole,
};

export function checkAppOptions<T extends ServerSettings>(
  owner: string,
  given: AppOptions,
  base = SERVER_DEFAULTS as T,
): T {
  const options = withDefaults<T>(owner, base, given as Partial<T>);
  checkCount("maxInFlight", options.maxInFlight);
  checkCount("maxBody", options.maxBody, 0);
  checkTime("bodyTimeout", options.bodyTimeout);
  checkObject("config", options.config, '{ greeting: "hello" }');
  checkMethods("logger", options.logger, ["error", "warn"]);
  const workers = checkObject("workers", options.workers ?? {}, "{ max: 16 }");
  for (const name of ["config", "logger"]) {
    if (name in workers) throw new TypeError(`Invalid option workers.${name}: give it as ${name}`);
  }
  return options;
}

type Checked = ServerSettings & ListenOptions & { adapter: "deno" | "node" };

export function checkServeOptions(given: ServeOptions): Checked {
  const options = checkAppOptions<Checked>("serve", given, {
    ...SERVER_DEFAULTS,
    hostname: "0.0.0.0",
    port: 8000,
    path: undefined,
    socketMode: undefined,
    cert: undefined,
    key: undefined,
    reusePort: false,
    tcpBacklog: 511,
    adapter: "deno",
    headersTimeout: 75_000,
  });
  const { port, path, socketMode = 0, cert, key } = options;
  if (!Number.isInteger(port) || port < 0 || port > 65535) {
    throw badOption("port", port, "a whole number from 0 to 65535");
  }
  for (const name of ["hostname", "path", "cert", "key"] as const) {
    const value = options[name];
    if (value === undefined || (typeof value === "string" && value !== "")) continue;
    throw badOption(name, name === "key" ? typeof value : value, "a string that is not empty");
  }
  if (!cert !== !key) throw new TypeError("Invalid options cert and key: give both or neither");
  if (path && cert) throw new TypeError("Invalid option cert: a unix socket (path) has no TLS");
  if (!Number.isInteger(socketMode) || socketMode < 0 || socketMode > 0o777) {
    throw badOption("socketMode", socketMode, "permission bits in octal, such as 0o660");
  }
  if (!path && options.socketMode !== undefined) {
    throw new TypeError("Invalid option socketMode: it needs a unix socket (path)");
  }
  checkCount("tcpBacklog", options.tcpBacklog);
  checkTime("headersTimeout", options.headersTimeout);
  if (
    checkChoice("adapter", options.adapter, ["deno", "node"]) === "deno" && given.headersTimeout
  ) {
    throw new TypeError('Invalid option headersTimeout: it needs adapter "node"');
  }
  return options;
}
