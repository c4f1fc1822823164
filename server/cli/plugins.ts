import type { Plugin, PluginHost } from "./config/types.ts";
import { START_MS, STOP_MS, withDeadline } from "./deadline.ts";
import { failed } from "./failure.ts";
import type { Log } from "./log/log.ts";

/** The plugins that are running. One that two configs list runs once, until neither needs it. */
export class Plugins {
  readonly status: PluginHost["status"] = new Map();
  readonly #log: Log;
  readonly #users = new Map<Plugin, number>();

  constructor(log: Log) {
    this.#log = log;
  }

  async start(plugin: Plugin, config: PluginHost["config"]): Promise<void> {
    const users = this.#users.get(plugin) ?? 0;
    this.#users.set(plugin, users + 1);
    if (users > 0) return;
    const { debug, info, warn, error } = this.#log;
    const host = { config, logger: { debug, info, warn, error }, status: this.status };
    debug(`Starting the plugin ${plugin.name}`);
    try {
      await withDeadline(START_MS, "it", plugin.start(host));
    } catch (error) {
      this.#users.delete(plugin);
      throw failed(`Cannot start the plugin ${plugin.name}`, error);
    }
  }

  /** A failure is logged, so that the other plugins still stop. */
  async stop(plugin: Plugin): Promise<void> {
    const users = this.#users.get(plugin)! - 1;
    if (users > 0) return void this.#users.set(plugin, users);
    this.#users.delete(plugin);
    this.#log.debug(`Stopping the plugin ${plugin.name}`);
    try {
      await withDeadline(STOP_MS, "it", plugin.stop?.());
    } catch (error) {
      this.#log.error(failed(`Cannot stop the plugin ${plugin.name}`, error).message);
    }
  }
}
