import type { ServeOptions } from "../options.ts";
import type { Server } from "../listener/server.ts";
import { poolsOf } from "../workers.ts";
import type { Admin } from "./admin/admin.ts";
import { withAppAddress } from "./config/address.ts";
import type { Flags } from "./config/flags.ts";
import { makePlan, type RunPlan } from "./config/run_plan.ts";
import { DEMO_ADMIN_PORT, demoLines } from "./demo.ts";
import { failureText, shorten } from "./failure.ts";
import { listen, type Listening, unusablePair } from "./listen.ts";
import type { Log } from "./log/log.ts";
import { Plugins } from "./plugins.ts";
import { openBrowser } from "./process/browser.ts";
import { enteredAs, movedFolderWarning, reenter } from "./process/current_folder.ts";
import { aborted, Generation, type Shared } from "./reload/generation.ts";
import { GenerationSwitch } from "./reload/generation_switch.ts";
import { ConfigImports } from "./reload/module_graph.ts";
import { overlapWarning } from "./reload/singles.ts";
import { ChangeNotice, type CodeFollower, Watcher } from "./reload/watcher.ts";
import { dateProblem } from "./tls/key_pair.ts";

/**
 * The life of a served app: start, any number of reloads, stop. They run one at a time, and a stop
 * cuts the other two short.
 */
export class Runner {
  readonly #flags: Flags;
  readonly #log: Log;
  readonly #restart: () => void;
  readonly #stopping = new AbortController();
  readonly #configImports = new ConfigImports(this.#stopping.signal);
  readonly #folderName = enteredAs();
  #shared!: Shared;
  #first!: RunPlan;
  #queue: GenerationSwitch | undefined;
  #server: Server | undefined;
  #admin: Admin | undefined;
  #renew: Listening["renew"];
  /** What the listener goes by now. */
  #options!: ServeOptions;
  #follower!: CodeFollower;
  #turn: Promise<unknown> = Promise.resolve();
  #reloadWaits = false;
  #toldOfOverlap = false;
  #stopped: Promise<void> | undefined;

  /** `restart` is called when `--watch` sees a change that only a new process can take in. */
  constructor(flags: Flags, log: Log, restart: () => void) {
    this.#restart = restart;
    this.#flags = flags;
    this.#log = log;
  }

  get stopping(): boolean {
    return this.#stopping.signal.aborted;
  }

  /** Resolves with the lines that say where it listens. After a failure, call `stop`. */
  start(): Promise<string[]> {
    const started = this.#start();
    this.#turn = started.catch(() => {});
    return started;
  }

  async #start(): Promise<string[]> {
    const log = this.#log;
    const { signal } = this.#stopping;
    const since = Date.now();
    const plan = this.#first = await makePlan(this.#flags, signal);
    log.format = plan.logFormat;
    if (plan.configFile) log.debug(`Read ${plan.configFile}`);
    const plugins = new Plugins(log);
    if (plan.admin || plan.isDemo) {
      this.#admin = new (await import("./admin/admin.ts")).Admin(plugins.status);
    }
    const meters = this.#admin?.meters ?? [];
    this.#shared = { log, plugins, meters, live: new Set(), modules: new Set() };
    const generation = new Generation(plan, this.#shared);
    await generation.start(signal);
    const moved = plan.configFile && (plan.layers.length > 0 || !plan.isOnePool) &&
      movedFolderWarning();
    if (moved) log.warn(moved);
    const queue = this.#queue = new GenerationSwitch(generation);
    const options = this.#options = listenerOptions(generation);
    const actions = { reload: () => this.reload(), restart: this.#restart };
    this.#follower = this.#flags.watch
      ? new Watcher(this.#flags, log, signal, actions)
      : new ChangeNotice(log, signal);
    await this.#follow(plan, since, true);

    signal.throwIfAborted();
    const adminUrl = await this.#admin?.listen(plan.admin ?? [DEMO_ADMIN_PORT, 0], {
      queue,
      logger: log,
      server: () => this.#server,
      stopping: () => this.stopping,
    });
    const { server, renew } = await listen(queue, {
      ...options,
      config: queue.config,
      logger: log,
    });
    this.#server = server;
    this.#renew = renew;
    this.#checkDates();
    // Not before: an address that is taken may mean that the jobs are running already.
    await generation.singles.takeOver(plan.drain);
    if (this.#flags.open) openBrowser(server.url, log.warn);
    const { path, hostname = "0.0.0.0" } = options;
    // The URL below is then a loopback one, which would pass for private.
    const isOpen = !path && (hostname === "0.0.0.0" || hostname === "::");
    return [
      ...isOpen ? [`Bound to ${hostname}, so to every interface (--host)`] : [],
      ...adminUrl ? [`Admin on ${adminUrl}`] : [],
      `Listening on ${path ? `unix:${path}` : this.#server.url}`,
    ];
  }

  /** What to try, if this is the demo. */
  get suggestions(): string | undefined {
    const { isDemo, serve: { path } } = this.#first;
    const socket = path ? `--unix-socket '${path.replaceAll("'", "'\\''")}' ` : "";
    return isDemo ? demoLines(`curl ${socket}${this.#server!.url}`) : undefined;
  }

  /** Notes which files the code was read from. */
  async #follow(
    { configFile }: RunPlan,
    since: number,
    isServing: boolean,
    evaluated = true,
  ): Promise<void> {
    const modules = [...this.#shared.modules];
    this.#shared.modules.clear();
    await Promise.all([
      this.#follower.follow({ modules, configFile, since }, isServing),
      configFile && evaluated && this.#configImports.changed(configFile, since).then((files) => {
        if (files.length === 0) return;
        const names = files.map(shorten).join(", ");
        this.#log.warn(`The config keeps its old copy of ${names}: restart to load the new one`);
      }),
    ]);
  }

  /** Any number of calls during one reload make one more. */
  reload(): void {
    if (this.#reloadWaits) return;
    this.#reloadWaits = true;
    this.#turn = this.#turn.then(() => {
      this.#reloadWaits = false;
      return this.#server && !this.stopping ? this.#reload(this.#queue!) : undefined;
    });
  }

  async #reload(queue: GenerationSwitch): Promise<void> {
    const log = this.#log;
    const { signal } = this.#stopping;
    const since = Date.now();
    const old = queue.current;
    let plan = old.plan;
    let wanted: ServeOptions;
    let goBack: (() => void) | undefined;
    log.debug("Reloading");
    this.#follower.reloading?.();
    try {
      goBack = reenter(this.#folderName);
      plan = await makePlan(this.#flags, signal, this.#first.configFile !== undefined);
      // Broken code must not keep a certificate from being renewed.
      this.#takeCertificate(plan.serve);
      const next = new Generation(plan, this.#shared, queue.current);
      await next.start(signal);
      try {
        this.#takeCertificate(wanted = listenerOptions(next));
      } catch (error) {
        await next.stop();
        throw error;
      }
      this.#admin?.collector.retire(queue.current);
      const overlap = overlapWarning(queue.current);
      if (overlap && !this.#toldOfOverlap) log.warn(overlap);
      this.#toldOfOverlap ||= overlap !== undefined;
      // First, or the old generation would close what these take over.
      const takeover = next.singles.takeOver(plan.drain);
      queue.switchTo(next).then(() => log.debug("The old code has drained"));
      await takeover;
      wanted = listenerOptions(next);
      for (const pool of poolsOf(next)) pool.listening(this.#server!.addr);
    } catch (error) {
      if (queue.current === old) goBack?.();
      if (this.stopping) return;
      this.#admin?.collector.reloaded(log.explain(error));
      // Deno keeps a module that threw, but not one that it could not find or parse.
      const evaluated = !/Module not found|SyntaxError/.test(failureText(error));
      await this.#follow(plan, since, false, evaluated);
      const outcome = queue.current === old
        ? "so the old code goes on serving"
        : "and the old copy had to end first";
      return log.error(`Cannot reload, ${outcome}: ${log.explain(error)}`);
    }
    this.#admin?.collector.reloaded();
    const was = { ...this.#first, serve: this.#options };
    const fixed = changedOptions(was, { ...plan, serve: wanted }).join(", ");
    if (fixed) log.warn(`A reload does not change ${fixed}: restart for that`);
    await this.#follow(plan, since, true);
    log.info("Reloaded");
  }

  /** Gives new connections this certificate, if it is another. */
  #takeCertificate({ cert, key }: ServeOptions): void {
    if (!this.#renew || !cert || !key || cert === this.#options.cert) return;
    try {
      this.#renew({ cert, key });
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw unusablePair(error);
      // This Deno shares no socket, and the reload will say to restart.
      return;
    }
    this.#options = { ...this.#options, cert, key };
    this.#log.info("Renewed the certificate");
    this.#checkDates();
  }

  #checkDates(): void {
    const problem = this.#options.cert && dateProblem(this.#options.cert);
    if (problem) this.#log.warn(problem);
  }

  /** Undoes as much as has started. */
  stop(): Promise<void> {
    return this.#stopped ??= this.#stop();
  }

  async #stop(): Promise<void> {
    this.#stopping.abort();
    // A start or a reload that waits on a plugin does not hold up the drain.
    const drained = this.#server && this.#drain(this.#server);
    await this.#turn;
    await (drained ?? (this.#server && this.#drain(this.#server)));
    await this.#queue?.close();
    await this.#admin?.close();
  }

  async #drain(server: Server): Promise<void> {
    const { drain, drainDelay, workers } = this.#queue!.current.plan;
    if (drainDelay > 0) await new Promise((resolve) => setTimeout(resolve, drainDelay));
    this.#queue!.current.singles.endJobs("close");
    const { inFlight } = server;
    const ended = server.shutdown({ timeout: drain });
    this.#log.info(`Draining, with ${inFlight} under way`);
    const { aborted: count } = await ended;
    const hint = workers.stacks ? "" : "; --stacks would show any code that was still running";
    if (count > 0) this.#log.warn(`${aborted(count)} (drain)${hint}`);
  }

  /** Aborts every request and ends every Worker now. */
  async destroy(): Promise<void> {
    for (const generation of this.#shared?.live ?? []) generation.destroy();
    this.#queue?.destroy();
    await this.#server?.destroy();
  }
}

function listenerOptions(generation: Generation): ServeOptions {
  const { serve, isOnePool } = generation.plan;
  return isOnePool ? withAppAddress(serve, poolsOf(generation)[0]?.app?.listen) : serve;
}

/** The options that differ, of those that the listener was started with. */
function changedOptions(first: RunPlan, next: RunPlan): string[] {
  const [was, is] = [first, next].map(({ serve, admin, logFormat }): Record<string, unknown> => (
    { ...serve, admin: JSON.stringify(admin), logFormat }
  ));
  return Object.keys({ ...was, ...is }).filter((name) => was![name] !== is![name]);
}
