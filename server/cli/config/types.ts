/** The types of bulkhead.config.ts. */
import type { Pipeline } from "../../../pipeline/pipeline.ts";
import type { Layer, Target } from "../../../pipeline/types.ts";
import type { Binding } from "../../bindings.ts";
import type { ServeOptions } from "../../options.ts";
import type { WorkersOptions } from "../../pool/options.ts";
import type { Logger } from "../../wire/log.ts";
import type { Workers } from "../../workers.ts";

/**
 * The default export of bulkhead.config.ts. Paths in it start from its folder. A time or a size may
 * be written as the flags take it, such as `"30s"` or `"10mb"`.
 *
 * @example
 * ```ts
 * import { eventLoopLag, rateLimit, type RunnerConfig } from "@bulkhead/http";
 *
 * export default {
 *   app: "./app.ts",
 *   layers: [rateLimit({ limit: 100, window: 1000 })],
 *   plugins: [eventLoopLag()],
 *   environments: { production: { admin: 9000, workers: { max: 32 } } },
 * } satisfies RunnerConfig;
 * ```
 */
export interface RunnerConfig extends
  Omit<
    ServeOptions,
    "logger" | "workers" | "maxBody" | "bodyTimeout" | "headersTimeout" | "socketMode"
  > {
  /** The module to serve in Workers. */
  app?: string | URL;
  /**
   * In place of `app`: builds a target for the listener's thread, such as a router over several
   * pools. The `workers` that it is given starts from the runner's options, bindings and config.
   */
  routes?: (
    workers: (
      app: string | URL,
      options?: {
        [K in keyof WorkersOptions]: K extends `${string}${"imeout" | "Memory"}` ? number | string
          : WorkersOptions[K];
      },
    ) => Workers,
  ) => Target | Promise<Target>;
  /**
   * A module for cron jobs and consumers of queues. It runs in one Worker of its own, is restarted
   * if it crashes, and never runs twice at once.
   */
  jobs?: string | URL;
  /** Layers on the listener's thread, from the top. */
  layers?: readonly (Layer | Pipeline<Request, Response, unknown>)[];
  /** Started in order before the first request, and stopped in reverse after the drain. */
  plugins?: readonly Plugin[];
  /** Functions on the listener's thread that Workers call through `bindings`. */
  bindings?: Readonly<Record<string, Binding>>;
  /** The options of every pool. */
  workers?: Omit<
    {
      [K in keyof WorkersOptions]: K extends `${string}${"imeout" | "Memory"}` ? number | string
        : WorkersOptions[K];
    },
    "bindings" | "config" | "logger"
  >;
  /** As for `serve`. A number is bytes. */
  maxBody?: number | string;
  /** As for `serve`. A number is milliseconds. */
  bodyTimeout?: number | string;
  /** As for `serve`. A number is milliseconds. */
  headersTimeout?: number | string;
  /** As for `serve`: `0o660`, or `"660"`. */
  socketMode?: number | string;
  /** A certificate chain: PEM, or the path of a file of it. */
  cert?: string;
  /** The certificate's private key: PEM, or the path of a file of it. */
  key?: string;
  /** Where to serve probes, metrics and the live page. A bare port is on 127.0.0.1. */
  admin?: number | { hostname?: string; port: number };
  /**
   * The milliseconds that requests have to finish at a stop or a reload.
   * @default {30000}
   */
  drain?: number | string;
  /**
   * The milliseconds to go on serving before the drain, with `/readyz` off, for a balancer to see.
   * @default {0}
   */
  drainDelay?: number | string;
  /**
   * The form of the log's lines.
   * @default {"text"}
   */
  logFormat?: "text" | "json";
  /** Whether to log a line for each request. The default is yes with `--log` or `--verbose`. */
  accessLog?: boolean;
  /**
   * Sections that `--env` chooses from. A section's `workers`, `bindings` and `config` are merged
   * with those above by key, and its other values replace them.
   */
  environments?: Readonly<Record<string, Omit<RunnerConfig, "environments">>>;
}

/** Something that lives on the listener's thread for as long as the config that lists it. */
export interface Plugin {
  /** What the log calls it. */
  readonly name: string;
  /** Requests wait for it. If it fails, so does the start or the reload. */
  start(host: PluginHost): unknown;
  /** Called after the drain, if `start` succeeded. */
  stop?(): unknown;
}

/** What the runner gives a plugin. */
export interface PluginHost {
  /** The app's `config`. */
  readonly config: Readonly<Record<string, unknown>>;
  /** The runner's log. `debug` lines show with `--verbose`. */
  readonly logger: Logger & { info(message: string): void; debug(message: string): void };
  /** Shared by all plugins, and shown on the admin page. Numbers and booleans are metrics too. */
  readonly status: Map<string, string | number | boolean>;
}
