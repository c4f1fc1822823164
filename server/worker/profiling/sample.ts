/** Runs V8's sampling profiler inside a Worker, through a session that needs no port. */
import type { Profiler, Session } from "node:inspector";
import { mayInspect } from "../../runtime/inspector.ts";
import { Flag } from "../../wire/frames/frame.ts";
import type { SampleResult } from "../../wire/profile.ts";

/**
 * Each sample is a signal, which ends a native `nanosleep` early. SQLite waits for a lock in sleeps
 * of up to 100 ms and counts each as whole, so frequent samples would use up its busy timeout.
 */
const INTERVAL_MS = { computing: 4, sleeping: 100 };
/** A response that streams for longer is sampled for this long. */
const LONGEST_MS = 30_000;

/**
 * Profiles this thread from now until `ended` settles. `flags` are those of the request's head.
 * The profiler runs by the time that this returns. It never rejects.
 */
export async function sample(flags: number, ended: Promise<unknown>): Promise<SampleResult> {
  if (!mayInspect()) {
    return { failure: "it needs --allow-sys=inspector" };
  }
  const interval = flags & Flag.Slept ? INTERVAL_MS.sleeping : INTERVAL_MS.computing;
  let session: Session | undefined, timer;
  try {
    session = new (process.getBuiltinModule("node:inspector").Session)();
    session.connect();
    session.post("Profiler.enable");
    session.post("Profiler.setSamplingInterval", { interval: interval * 1000 });
    if (!(flags & Flag.Slept)) dropOptimizedCode(session);
    session.post("Profiler.start");
    await new Promise((resolve) => {
      timer = setTimeout(resolve, LONGEST_MS);
      ended.then(resolve, resolve);
    });
    // The response's last frame is then on its way.
    await new Promise((resolve) => setImmediate(resolve));
    const profile = await stop(session);
    const { summarize } = await import("./call_tree.ts");
    return { profile: summarize(profile) };
  } catch (error) {
    return { failure: (error as Error).message };
  } finally {
    clearTimeout(timer);
    session?.disconnect();
  }
}

/**
 * The profiler does not know the code that V8 made earlier for a long loop, and would charge that
 * loop's time to its caller. A switch of the coverage mode makes V8 compile all hot code again.
 */
function dropOptimizedCode(session: Session): void {
  session.post("Profiler.startPreciseCoverage");
  session.post("Profiler.stopPreciseCoverage");
}

function stop(session: Session): Promise<Profiler.Profile> {
  return new Promise((resolve, reject) =>
    session.post(
      "Profiler.stop",
      (error, result) => error ? reject(error) : resolve(result.profile),
    )
  );
}
