/** Imports the app, and finds what answers its requests. */
import { closeTarget, toHandler } from "../../pipeline/target.ts";
import type { Handler, Target } from "../../pipeline/types.ts";
import { type AppInfo, LOADER, type WorkerSettings } from "../wire/boot.ts";

export interface LoadedApp {
  readonly info: AppInfo;
  readonly handler: Handler;
  /** Called once, after the Worker's last request. */
  close(): Promise<void>;
  onListen(address: Deno.Addr): void;
}

type App = Target & { onListen?(address: Deno.Addr): void };

export async function loadApp(settings: WorkerSettings): Promise<LoadedApp> {
  const load = Reflect.get(globalThis, Symbol.for(LOADER)) ?? (() => import(settings.app));
  const app: App = (await load()).default;
  return {
    info: {},
    handler: toHandler(app, "serve the module's default export"),
    close: () => closeTarget(app),
    onListen: (address) => app.onListen?.(address),
  };
}
