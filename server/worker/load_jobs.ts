import type { WorkerSettings } from "../wire/boot.ts";
import { Cleanup } from "./app/cleanup.ts";
import { EntryModule } from "./app/entry_module.ts";
import { setProcessFacts } from "./app/process_facts.ts";
import { Signals, type SignalTarget } from "./app/signals.ts";
import type { LoadedApp } from "./load_app.ts";

/** So that the wait for its timers' jobs, which is part of the cleanup, ends first. */
const GRACE_MS = 100;

/** The module of `jobs`. It may never finish loading, nor yield, so it runs once its Worker is ready. */
export function loadJobs(settings: WorkerSettings, worker: SignalTarget): LoadedApp {
  const signals = new Signals(worker, settings.program.reloadsOnHangUp);
  const cleanup = new Cleanup(signals, settings.finishTime + GRACE_MS);
  setProcessFacts(settings.app, settings.program);
  const evaluation = new Promise((resolve) => setImmediate(resolve))
    .then(() => new EntryModule(settings.app, true).import())
    .then(() => dispatchEvent(new Event("load")), reportError);
  return {
    info: {},
    evaluation,
    handler: () => new Response(null, { status: 404 }),
    // A loop at the top level ends only if a listener tells it to.
    close: (jobs) =>
      cleanup.run(() => {}, Promise.all([jobs, signals.stopListeners.length > 0 && evaluation])),
  };
}
