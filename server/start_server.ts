import type { Target } from "../pipeline/types.ts";
import { flushConsole } from "../pipeline/util/queued_console.ts";
import type { Accept, Listener } from "./listener/adapters/adapter.ts";
import { Admission } from "./listener/admission.ts";
import { type Server, serverOf } from "./listener/server.ts";
import type { ServerSettings } from "./options.ts";
import { LISTENER, type ListenerAddress } from "./wire/listener_address.ts";
import { interceptUpgrades } from "./wire/web_socket.ts";
import { poolsOf, workers } from "./workers.ts";

/** Loads the app, and then listens. If either fails, the app is closed. */
export async function startServer(
  app: Target | string | URL,
  settings: ServerSettings,
  scheme: string,
  listen: (accept: Accept) => Listener | Promise<Listener>,
): Promise<Server> {
  const { config, logger } = settings;
  const isModule = typeof app === "string" || app instanceof URL;
  if (!isModule && settings.workers) {
    throw new TypeError("Invalid option workers: it needs the app as a module's URL or path");
  }
  const { hostname, port, path } = settings as ListenerAddress["planned"] & object;
  const own = { config, logger, [LISTENER]: { planned: { hostname, port, path } } };
  const target = isModule ? workers(app, { ...own, ...settings.workers }) : app;
  const admission = new Admission(target, settings);
  let listener: Listener | undefined;
  try {
    await Promise.all(poolsOf(target).map((pool) => pool.started()));
    interceptUpgrades();
    const { addr } = listener = await listen(admission.accept);
    // An app may go on loading once it hears that it listens.
    const failures = await Promise.all(poolsOf(target).map((pool) => pool.listening(addr)));
    const failure = failures.find(Boolean);
    if (failure) throw new Error(`The app failed after it had begun to listen: ${failure}`);
    return serverOf(
      admission,
      listener,
      scheme,
      () => poolsOf(target).every((pool) => pool.isReady),
    );
  } catch (error) {
    await listener?.close();
    await admission.closeApp(Promise.resolve());
    await flushConsole();
    throw error;
  }
}
