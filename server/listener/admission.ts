import { problem } from "../../pipeline/messages/http_error.ts";
import { canonicalUrl } from "../../pipeline/messages/url.ts";
import { closeTarget, targetsOf, toHandler } from "../../pipeline/target.ts";
import { innerHandler } from "../../pipeline/transport.ts";
import type { Handler, Target } from "../../pipeline/types.ts";
import { IdTable } from "../../pipeline/util/id_table.ts";
import { unavailable } from "../wire/answer.ts";
import { describe, label, type Logger } from "../wire/log.ts";
import type { Accept, IncomingRequest } from "./adapters/adapter.ts";
import { badTarget } from "./bad_target.ts";
import { IncomingBody } from "./incoming_body.ts";
import { type RequestOwner, ServerRequest } from "./server_request.ts";

export interface AdmissionSettings {
  maxInFlight: number;
  maxBody: number;
  bodyTimeout: number;
  config: Readonly<Record<string, unknown>>;
  logger: Logger;
}

export type ServerState = "running" | "draining" | "closed";

/** How many requests were refused before they reached the app, by reason. */
export type Refusals = Record<"bad_target" | "max_body" | "max_in_flight" | "draining", number>;

const refusals = new WeakMap<Target, Refusals>();

/** The refusals of the servers that serve `target`. The counts are live. */
export function refusalsFor(target: Target): Refusals {
  if (!refusals.has(target)) {
    refusals.set(target, { bad_target: 0, max_body: 0, max_in_flight: 0, draining: 0 });
  }
  return refusals.get(target)!;
}

/** Admits requests, and knows which are under way. */
export class Admission implements RequestOwner {
  state: ServerState = "running";
  readonly requests = new IdTable<ServerRequest>();
  readonly target: Target;
  readonly maxBody: number;
  readonly bodyTimeout: number;
  readonly config: AdmissionSettings["config"];
  readonly logger: Logger;
  readonly refused: Refusals;
  onEmpty: (() => void) | undefined;
  readonly #handler: Handler;
  readonly #maxInFlight: number;
  readonly #warned = new Set<string>();

  constructor(target: Target, settings: AdmissionSettings) {
    this.target = target;
    this.#handler = innerHandler(target) ?? toHandler(target, "serve the app");
    this.refused = refusalsFor(target);
    this.#maxInFlight = settings.maxInFlight;
    this.maxBody = settings.maxBody;
    this.bodyTimeout = settings.bodyTimeout;
    this.config = settings.config;
    this.logger = settings.logger;
  }

  readonly accept: Accept = (incoming) => {
    const refusal = this.#refusal(incoming);
    if (!refusal) {
      incoming.url = canonicalUrl(incoming.url);
      return new ServerRequest(incoming, this).run(this.#handler);
    }
    if (incoming.body instanceof ReadableStream) {
      new IncomingBody(incoming.body, undefined, this, { reading() {}, failed() {} }).close();
    }
    incoming.finish?.();
    return refusal;
  };

  #refusal(incoming: IncomingRequest): Response | undefined {
    if (this.state !== "running") {
      this.refused.draining++;
      return unavailable("The server is shutting down", { connection: "close" });
    }
    if (this.requests.size >= this.#maxInFlight) {
      this.refused.max_in_flight++;
      return unavailable(`${this.#maxInFlight} requests are under way (maxInFlight)`);
    }
    const why = badTarget(incoming);
    if (why === undefined) return undefined;
    this.refused.bad_target++;
    return problem(400, why);
  }

  enter(request: ServerRequest): void {
    request.id = this.requests.nextId();
    this.requests.add(request);
  }

  leave(request: ServerRequest): void {
    this.requests.delete(request);
    if (this.requests.size === 0) this.onEmpty?.();
  }

  leftOut(what: string, incoming: IncomingRequest): void {
    if (this.#warned.has(what)) return;
    this.#warned.add(what);
    this.logger.warn(`${label(incoming)}: this listener cannot carry ${what} (adapter)`);
  }

  /** Closes the app, and once `forced` has resolved destroys whatever in it can be. */
  async closeApp(forced: Promise<void>): Promise<void> {
    const report = (error: unknown) =>
      this.logger.error(`Cannot close the app: ${describe(error)}`);
    const parts = targetsOf(this.target) as { destroy?(): unknown }[];
    const closed = closeTarget(this.target).catch(report).then(() => true);
    if (await Promise.race([closed, forced])) return;
    await Promise.all(parts.map(async (part) => await part.destroy?.())).catch(report);
  }
}
