import type { Context } from "../../../pipeline/context.ts";
import { wholeBody } from "../../../pipeline/deno/peek.ts";
import { accessLog } from "../../../pipeline/layers/observe/access_log.ts";
import { pipeline } from "../../../pipeline/pipeline.ts";
import { closeTarget, GIVEN, targetsOf, toHandler } from "../../../pipeline/target.ts";
import type { Layer, Target, Transport } from "../../../pipeline/types.ts";
import type { WorkersOptions } from "../../pool/options.ts";
import { outdateVariables } from "../../pool/state/thread_traces.ts";
import { LISTENER, type ListenerAddress } from "../../wire/listener_address.ts";
import { poolsOf, type Workers, workers } from "../../workers.ts";
import { locate, overlay, type RunPlan } from "../config/run_plan.ts";
import type { Plugin } from "../config/types.ts";
import { START_MS, STOP_MS, withDeadline } from "../deadline.ts";
import { NO_DEMO } from "../demo.ts";
import { demand, failed, failureText } from "../failure.ts";
import type { Log } from "../log/log.ts";
import type { Plugins } from "../plugins.ts";
import { Singles } from "./singles.ts";

/** What outlasts a reload. */
export interface Shared {
  readonly log: Log;
  readonly plugins: Plugins;
  /** Layers that measure every request. */
  readonly meters: readonly Layer[];
  /** Those that have begun to load, and not begun to close. */
  readonly live: Set<Generation>;
  /** The URL of each module that the latest reading asked a pool for, whether or not it loaded. */
  readonly modules: Set<string>;
  /** Every pool has this one object, so those of a reload know the address from their start. */
  listener?: ListenerAddress;
}

/** One reading of the config and the code: its pools, its layers and its plugins. */
export class Generation {
  readonly plan: RunPlan;
  /** The target, and every pool that `routes` made, since a handler may hide one. */
  readonly [GIVEN]: Target[] = [];
  handle!: (request: Request, context: Context) => Promise<Response>;
  readonly singles: Singles;
  readonly #shared: Shared;
  readonly #plugins: Plugin[] = [];
  readonly #forced = Promise.withResolvers<void>();
  /** Requests in the layers. They may not have reached their pool, which must wait for them. */
  readonly #heads = new Count();
  /** Responses that are still being made, perhaps with a plugin's help. */
  readonly #streams = new Count();

  constructor(plan: RunPlan, shared: Shared, previous?: Generation) {
    this.singles = new Singles(previous?.singles);
    outdateVariables();
    this.plan = plan;
    this.#shared = shared;
  }

  /** If a step fails or `signal` aborts, the steps before it are undone. */
  async start(signal: AbortSignal): Promise<void> {
    const { log, plugins, live } = this.#shared;
    live.add(this);
    try {
      log.debug("Loading the app");
      const target = await this.#load(signal);
      log.debug("Building the layers");
      this.#build(target);
      for (const plugin of this.plan.plugins) {
        await plugins.start(plugin, this.plan.config);
        this.#plugins.push(plugin);
        signal.throwIfAborted();
      }
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async #load(signal: AbortSignal): Promise<Target> {
    const { routes, isOnePool, isDemo } = this.plan;
    const building = (async () => await routes(this.#workers))().catch((error) => {
      throw isOnePool ? error : failed("Cannot build the routes", error);
    });
    const target = await withDeadline(START_MS, "Building the routes", building, signal);
    toHandler(target, "serve what routes returned");
    this[GIVEN].push(target);
    this.#addJobs();
    const starts = [...poolsOf(this).map((pool) => pool.started()), this.singles.started];
    const loading = Promise.all(starts).catch((error) => {
      throw isDemo && /Module not found "[^"]*demo\.ts"/.test(failureText(error))
        ? new Error(NO_DEMO)
        : error;
    });
    await withDeadline(Infinity, "", loading, signal);
    return target;
  }

  #addJobs(): void {
    const { jobs, folder, workers, drain } = this.plan;
    if (jobs === undefined) return;
    const url = locate(jobs, folder, "give jobs the path of a module");
    this.#shared.modules.add(url);
    this.singles.addJobs(url, { ...workers, logger: this.#shared.log }, drain);
    this[GIVEN].push(this.singles as object as Target);
  }

  readonly #workers = (app: string | URL, own: WorkersOptions = {}): Workers => {
    const { log, modules } = this.#shared;
    const url = locate(app, this.plan.folder);
    modules.add(url);
    const options = overlay({ ...this.plan.workers, logger: log }, own);
    checkPermissions(options);
    const { hostname, port, path } = this.plan.serve;
    this.#shared.listener ??= { planned: { hostname, port, path } };
    Reflect.set(options, LISTENER, this.#shared.listener);
    const pool = options.isolation === "single"
      ? this.singles.add(this.plan.isOnePool ? "" : String(app), url, options)
      : workers(url, options);
    // Whoever asks for this reports its failure, so the pool does not.
    pool.started.catch(() => {});
    this[GIVEN].push(pool);
    return pool;
  };

  #build(target: Target): void {
    const { log, meters } = this.#shared;
    const { layers, isOnePool } = this.plan;
    const logs = this.plan.accessLog ? [accessLog({ format: log.format, write: log.write })] : [];
    // The log sees what every layer answers, but the client's address and not its proxy's.
    const top = (layers[0] as Layer | undefined)?.name === "trustProxies" ? 1 : 0;
    const all = layers.toSpliced(top, 0, ...logs, ...meters);
    const { handle } = all.length === 0 && isOnePool
      ? target as Transport
      : all.reduce<ReturnType<typeof pipeline<Request, Response>>>(
        (above, layer) => above.use(layer),
        pipeline(),
      ).to(target);
    // Nothing here waits before the pool has the request, so there is nothing to count.
    if (layers.length === 0 && isOnePool) return void (this.handle = handle);
    this.handle = (request, context) => {
      this.#heads.value++;
      const answer = handle(request, context);
      answer.then((response) => {
        if (response instanceof Response && wholeBody(response) === undefined) {
          this.#streams.value++;
          context.completed.then(this.#streams.done, this.#streams.done);
        }
        this.#heads.done();
      }, this.#heads.done);
      return answer;
    };
  }

  /** After a reload: lets its requests finish, for up to `timeout`, and then stops. */
  async drain(timeout: number): Promise<void> {
    const expire = () => {
      const left = poolsOf(this).reduce((sum, pool) => sum + pool.requests.size, 0);
      const count = Math.max(left, this.#heads.value);
      if (count > 0) {
        this.#shared.log.warn(`${aborted(count)} on the old code after ${timeout} ms (drain)`);
      }
      this.destroy();
    };
    const timer = timeout < Infinity ? setTimeout(expire, timeout) : undefined;
    await Promise.race([this.#heads.zero(), this.#forced.promise]);
    await this.#close();
    await Promise.race([this.#streams.zero(), this.#forced.promise]);
    clearTimeout(timer);
    await this.#stopPlugins();
  }

  /** With no request under way: undoes `start`, in reverse. */
  async stop(): Promise<void> {
    await this.singles.endJobs("close");
    await this.#stopPlugins();
    const timer = setTimeout(() => this.destroy(), STOP_MS);
    await this.#close();
    clearTimeout(timer);
  }

  /** Makes `drain` and `stop` cut short what they wait for. */
  destroy(): void {
    this.#forced.resolve();
    this.singles.endJobs("destroy");
  }

  async #stopPlugins(): Promise<void> {
    while (this.#plugins.length > 0) await this.#shared.plugins.stop(this.#plugins.pop()!);
  }

  async #close(): Promise<void> {
    const { log, live } = this.#shared;
    live.delete(this);
    log.debug("Closing the app");
    const report = (error: unknown) => log.error(failed("Cannot close the app", error).message);
    // What the config imports is not evaluated again, so another generation may have it too.
    const kept = new Set([...live].flatMap(targetsOf).filter((part) => "handle" in part));
    const own = unshared(this[GIVEN], kept);
    const closed = Promise.all(own.map((part) => closeTarget(part).catch(report)));
    if (await Promise.race([closed, this.#forced.promise])) return;
    const parts = [...new Set(own.flatMap(targetsOf))] as { destroy?(): unknown }[];
    const destroyed = Promise.all(parts.map(async (part) => await part.destroy?.()));
    await withDeadline(STOP_MS, "it", destroyed).catch(report);
  }
}

class Count {
  value = 0;
  #reached: (() => void) | undefined;

  readonly done = (): void => {
    if (--this.value === 0) this.#reached?.();
  };

  zero(): Promise<void> {
    return new Promise((resolve) => this.value === 0 ? resolve() : this.#reached = resolve);
  }
}

export function aborted(count: number): string {
  return count === 1 ? "Aborted 1 request" : `Aborted ${count} requests`;
}

/** The largest parts that can be closed without closing any that is `kept`. */
function unshared(parts: readonly Target[], kept: Set<object>): Target[] {
  return parts.flatMap((part) => {
    if (!targetsOf(part).some((inner) => kept.has(inner))) return [part];
    return kept.has(part) ? [] : unshared((part as { [GIVEN]?: Target[] })[GIVEN] ?? [], kept);
  });
}

/** Deno would name one of the two, and the other only at the next try. */
function checkPermissions({ backend }: WorkersOptions): void {
  if (backend !== "process") return;
  const why = 'start Workers with backend "process"';
  demand({ name: "run", command: Deno.execPath() }, "--allow-run --allow-env", why);
  demand({ name: "env", variable: "*" }, "--allow-run --allow-env", why);
}
