/** The console for a listener's thread: the same streams, through queues that never block. */
import { gapMessage, LogQueue } from "./log_queue.ts";

type Method = "log" | "warn" | "error";

/** At exit, a write that is under way on another thread gets this long to land. */
const LANDING_MS = 50;

const queues: { stdout?: LogQueue; stderr?: LogQueue } = {};

/** The one queue of a standard stream. Deno allows it only one write at a time. */
function consoleQueue(name: "stdout" | "stderr"): LogQueue {
  if (queues[name]) return queues[name];
  const queue: LogQueue = queues[name] = new LogQueue(Deno[name], {
    onGap: (count) => reportGap(count),
  });
  addEventListener("unload", () => {
    if (queue.isIdle || queue.isStalled) return;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LANDING_MS);
    const lines = queue.take();
    if (lines.length > 0) console[name === "stdout" ? "log" : "error"](lines.join("\n"));
  });
  return queue;
}

let reportGap = (count: number): void => print("warn", gapMessage(count));

/** For a program whose log has a format of its own. */
export function onConsoleGap(report: (count: number) => void): void {
  reportGap = report;
}

let isExported: boolean | undefined;

/** Whether Deno sends what is given to the console to an OpenTelemetry collector. */
function exportsConsole(): boolean {
  const read = (variable: string) =>
    Deno.permissions.querySync({ name: "env", variable }).state === "granted"
      ? Deno.env.get(variable) ?? ""
      : undefined;
  const setting = read("OTEL_DENO");
  const isOn = setting === undefined
    ? Symbol.for("opentelemetry.js.api.1") in globalThis
    : /^(true|1)$/i.test(setting);
  return isOn && read("OTEL_DENO_CONSOLE") !== "ignore";
}

function print(method: Method, line: string): void {
  // Whoever has replaced the console, as a test may, expects to see the line.
  const isDenos = Function.prototype.toString.call(console[method]).includes("[native code]");
  if (isDenos && !(isExported ??= exportsConsole())) {
    consoleQueue(method === "log" ? "stdout" : "stderr").write(line);
  } else console[method](line);
}

export const queuedConsole: Readonly<Record<Method, (line: string) => void>> = {
  log: (line) => print("log", line),
  warn: (line) => print("warn", line),
  error: (line) => print("error", line),
};

/** Resolves when the console has taken what was queued for it, or has stalled. */
export async function flushConsole(): Promise<void> {
  await Promise.all([queues.stdout?.flush(), queues.stderr?.flush()]);
}
