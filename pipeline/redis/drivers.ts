/** The clients of the `redis` and `ioredis` packages, behind one shape. */
import { show } from "../util/options.ts";

/** The part of a client from the `redis` package that is used here. It stays the caller's. */
export interface RedisClient {
  /** Whether it is connected. */
  readonly isReady: boolean;
  /** Sends one command. */
  sendCommand(args: string[]): Promise<unknown>;
  /** Never called on this client. It shows that the package is of version 5 or later. */
  destroy(): void;
  /** A new, unconnected client with the same options. */
  duplicate(): {
    readonly isOpen: boolean;
    on(event: "error", listener: (error: unknown) => void): unknown;
    connect(): Promise<unknown>;
    subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
    destroy(): void;
  };
}

/** The part of a client from the `ioredis` package that is used here. It stays the caller's. */
export interface IoredisClient {
  /** The state of its connection. */
  readonly status: string;
  /** Sends one command. */
  call(command: string, args: string[]): Promise<unknown>;
  /** A new client with the same options, but for these. */
  duplicate(changes: { enableOfflineQueue: boolean; autoResubscribe: boolean }): {
    on(event: "error" | "end", listener: (error: unknown) => void): unknown;
    on(event: "message", listener: (channel: string, message: string) => void): unknown;
    subscribe(channel: string): Promise<unknown>;
    disconnect(): void;
  };
}

export interface RedisDriver {
  /** Whether a command would go out now, and not wait in a queue for an outage to end. */
  isUsable(): boolean;
  send(args: string[]): Promise<unknown>;
  /** Subscribes on a new connection, since under RESP2 one that does can do nothing else. */
  subscribe(channel: string, listener: SubscriberEvents): Subscriber;
}

export interface SubscriberEvents {
  message(text: string): void;
  /** The connection has given up for good, as the client's options may make it. */
  lost(error: unknown): void;
}

export interface Subscriber {
  readonly subscribed: Promise<unknown>;
  close(): void;
}

/** `methods` are those that a client of the `redis` package must have for this use. */
export function driverOf(
  client: RedisClient | IoredisClient,
  methods: readonly (keyof RedisClient)[] = ["sendCommand"],
): RedisDriver {
  const parts = Object(client);
  const has = (name: string) => typeof parts[name] === "function";
  // A cluster would refuse our scripts, and the `redis` package's cluster and sentinel take other
  // arguments. A store would fall back for ever.
  if (!(parts.isCluster || "masters" in parts || "getMasterNode" in parts)) {
    if (typeof parts.isReady === "boolean" && methods.every(has)) return nodeRedisDriver(parts);
    if (typeof parts.status === "string" && has("call")) return ioredisDriver(parts);
  }
  // By its kind alone, since its options, or a URL given in its place, hold the password.
  const got = client === parts ? show(parts.constructor?.name) : typeof client;
  throw new TypeError(
    `Invalid option client: got ${got}, wanted createClient() of redis 5 or later, or new Redis() of ioredis`,
  );
}

function nodeRedisDriver(client: RedisClient): RedisDriver {
  return {
    isUsable: () => client.isReady,
    send: (args) => client.sendCommand(args),
    subscribe(channel, { message, lost }) {
      const own = client.duplicate();
      // An error without a listener ends the process. The caller's own client reports an outage.
      own.on("error", (error) => own.isOpen || lost(error));
      return {
        subscribed: own.connect().then(() => own.subscribe(channel, message)),
        close: () => own.isOpen ? own.destroy() : undefined,
      };
    },
  };
}

function ioredisDriver(client: IoredisClient): RedisDriver {
  let isStarting = true;
  return {
    isUsable() {
      // Nobody awaits `new Redis()`, so the first commands may wait for its first connection.
      isStarting &&= ["wait", "connecting", "connect"].includes(client.status);
      return isStarting || client.status === "ready";
    },
    send: ([command, ...args]) => client.call(command!, args),
    subscribe(channel, { message, lost }) {
      const own = client.duplicate({ enableOfflineQueue: true, autoResubscribe: true });
      let isClosed = false;
      let lastError: unknown = "the connection was closed";
      own.on("error", (error) => lastError = error);
      own.on("end", () => isClosed || lost(lastError));
      own.on("message", (_channel, text) => message(text));
      return {
        subscribed: own.subscribe(channel),
        close() {
          if (!isClosed) own.disconnect();
          isClosed = true;
        },
      };
    },
  };
}
