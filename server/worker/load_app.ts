/** Imports the app, and finds what answers its requests: its default export, or its own server. */
import { closeTarget, isTarget, toHandler } from "../../pipeline/target.ts";
import type { Handler, Target } from "../../pipeline/types.ts";
import type { AppInfo, WorkerSettings } from "../wire/boot.ts";
import { watchForSurprises } from "./app/advice.ts";
import { keepBroadcasts } from "./app/broadcast.ts";
import { Cleanup } from "./app/cleanup.ts";
import { refuseCluster } from "./app/cluster.ts";
import { interceptDenoServe } from "./app/deno_serve.ts";
import { EntryModule } from "./app/entry_module.ts";
import type { ListenerNews } from "./app/listener_news.ts";
import { interceptNodeListen } from "./app/node_listen.ts";
import { type OwnServer, OwnServers } from "./app/own_servers.ts";
import { commandOf } from "./app/package_command.ts";
import { setProcessFacts } from "./app/process_facts.ts";
import { Signals, type SignalTarget } from "./app/signals.ts";
import { setOwnTimeout } from "./own_timeout.ts";

export interface LoadedApp {
  readonly info: AppInfo;
  readonly handler: Handler;
  /** Resolves when a module that runs only once its Worker is ready has been evaluated. */
  readonly evaluation?: Promise<unknown>;
  /** Called once, after the Worker's last request. `jobs` resolves when its timers' jobs are done. */
  close(jobs?: Promise<void>): Promise<void>;
}

type App = Target & { onListen?(address: Deno.Addr): void };

/** How long a module that has started its server may go on loading before it gets requests. */
const LOADING_MS = 1000;
/** How long to wait for a server or an export that may never come. */
const LATE_MS = 10_000;

export async function loadApp(
  settings: WorkerSettings,
  worker: SignalTarget,
  listener: ListenerNews,
): Promise<LoadedApp> {
  const url = await commandOf(settings.app);
  const entry = new EntryModule(url, url === settings.app);
  const servers = new OwnServers(entry.mayExport, listener);
  const cleanup = new Cleanup(new Signals(worker, settings.program.reloadsOnHangUp));
  setProcessFacts(url, settings.program);
  watchForSurprises(settings.hasCopies);
  keepBroadcasts();
  refuseCluster(worker.exit);
  interceptDenoServe(servers);
  interceptNodeListen(servers);

  const evaluation = entry.import();
  evaluation.then(() => dispatchEvent(new Event("load")), () => {});
  const exported = await defaultExport(evaluation, entry, servers);
  const server = await findServer(exported, entry, servers);
  servers.settle(server);
  if (server) {
    return {
      handler: afterListening(await server.adopt(), server, servers, listener, evaluation),
      info: { listen: server.options },
      close: () => cleanup.run(() => server.close(), server.isAwaited ? evaluation : undefined),
    };
  }
  const app = exported as App;
  listener.onOpen = (address, isFirst) => void (isFirst && app.onListen?.(address));
  return {
    info: {},
    handler: toHandler(app, "find a call that listens, nor serve the module's default export"),
    close: () => cleanup.run(() => closeTarget(app)),
  };
}

/**
 * Tells a server that it listens when the listener opens, or else at its first request, as in a pool
 * that no server has. A module may go on loading from there, and requests wait for that.
 */
function afterListening(
  handler: Handler,
  server: OwnServer,
  servers: OwnServers,
  listener: ListenerNews,
  evaluation: Promise<unknown>,
): Handler {
  let loading: Promise<unknown> | undefined;
  let isAnnounced = false;
  let failsTheStart = false;
  // From here on, a module that is still being evaluated fails as any running code does.
  evaluation.catch((error) => failsTheStart || reportError(error));
  const announce = (isFirst: boolean) => {
    isAnnounced = true;
    const wasWaiting = servers.announceWaiting();
    if (isFirst) server.announce();
    if (!wasWaiting) return undefined;
    failsTheStart = isFirst;
    const loaded = within(LOADING_MS, Promise.race([evaluation, servers.parked]));
    loading = loaded.catch(() => {}).then(() => (failsTheStart = false, loading = undefined));
    return isFirst ? loaded : undefined;
  };
  if (listener.isOpen) announce(false);
  listener.onOpen = (_, isFirst) => announce(isFirst);
  return (request, context) => {
    if (!isAnnounced) announce(false);
    return loading ? loading.then(() => handler(request, context)) : handler(request, context);
  };
}

/** Undefined also for a module that never ends, because it waits for its server to. */
async function defaultExport(
  evaluation: Promise<{ default?: unknown }>,
  entry: EntryModule,
  servers: OwnServers,
): Promise<unknown> {
  const exported = evaluation.then((module) => ({ value: module.default }));
  await Promise.race([exported, servers.first]);
  const loaded = entry.mayExport ? exported : Promise.race([exported, servers.parked]);
  if (!await within(LOADING_MS, loaded) && servers.all[0]) {
    // An export may come only after the news, and nothing can be served until that is known.
    if (entry.mayExport) servers.all[0].announce();
    else servers.announceWhenOpen(servers.all[0]);
  }
  if (entry.mayExport && !servers.all[0]?.isAwaited) return (await exported).value;
  // Even without a wait, the module's own next steps come first, and so does its failure.
  return await within(entry.mayExport ? LATE_MS : 0, exported) ? (await exported).value : undefined;
}

async function findServer(
  exported: unknown,
  entry: EntryModule,
  servers: OwnServers,
): Promise<OwnServer | undefined> {
  if (isExpress(exported)) {
    if (servers.all.length === 0 && (entry.asksIfMain || !entry.mayListen)) exported.listen(8000);
  } else if (isTarget(exported)) {
    const { fetch } = exported as { fetch?: unknown };
    return servers.all.find((server) =>
      !server.canShare && (server.calls(exported) || server.calls(fetch))
    );
  }
  // Such as from a `main()` that the module does not await.
  if (servers.all.length === 0 && entry.mayListen) await within(LATE_MS, servers.first);
  return servers.all[0];
}

/** An Express app is a function, but of Node's request and response. */
function isExpress(value: unknown): value is { listen(port: number): unknown } {
  return typeof value === "function" && "listen" in value && "handle" in value && "use" in value;
}

/** Whether the promise resolves in time. It rejects if the promise does. */
async function within(ms: number, promise: Promise<unknown>): Promise<boolean> {
  let timer;
  try {
    return await Promise.race([
      promise.then(() => true),
      new Promise<boolean>((resolve) => timer = setOwnTimeout(resolve, ms, false)),
    ]);
  } finally {
    clearTimeout(timer);
  }
}
