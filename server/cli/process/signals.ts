import { libc } from "./libc.ts";

/** A terminal's Ctrl-C reaches this process, and so does the copy that `deno task` or npx passes on. */
const ECHO_MS = 200;
const USR1_POLL_MS = 250;

export interface SignalHandlers {
  stop(signal: string): void;
  /** `code` is the exit code by which a shell reports that signal. */
  force(signal: string, code: number): void;
  reload(): void;
  /** The log has been rotated. */
  reopen(): void;
}

export function onSignals({ stop, force, reload, reopen }: SignalHandlers): void {
  let first: { signal: string; at: number } | undefined;
  function end(signal: string, code: number): void {
    const at = performance.now();
    if (!first) {
      first = { signal, at };
      stop(signal);
    } else if (signal !== first.signal || at - first.at > ECHO_MS) force(signal, code);
  }
  Deno.addSignalListener("SIGINT", () => end("SIGINT", 130));
  if (Deno.build.os === "windows") {
    return Deno.addSignalListener("SIGBREAK", () => end("SIGBREAK", 149));
  }
  Deno.addSignalListener("SIGTERM", () => end("SIGTERM", 143));
  const hadTerminal = Deno.stdout.isTerminal();
  // A terminal that closes sends SIGHUP too, and nobody is left to stop a server that only reloads.
  Deno.addSignalListener("SIGHUP", () => {
    if (!hadTerminal || Deno.stdout.isTerminal()) reload();
    else if (!first) end("SIGHUP", 129);
  });
  onUsr1(reopen);
}

/**
 * Deno opens its debugger on SIGUSR1 whatever else listens for it, so the signal is taken from Deno
 * altogether. A signal's handler cannot be JavaScript. This one is the C function `alarm`, which is
 * safe there: it starts a countdown of as many seconds as the signal's number, and `alarm(0)`
 * cancels a countdown and says whether there was one.
 */
function onUsr1(handle: () => void): void {
  // Deno installs its handler for a signal's first listener only, so it will not take it back.
  Deno.addSignalListener("SIGUSR1", handle);
  const calls = libc();
  if (!calls) return;
  // The countdown runs out if this thread is blocked for that long, and must not end the process.
  Deno.addSignalListener("SIGALRM", handle);
  calls.signal(Deno.build.os === "linux" ? 10 : 30, calls.alarmAddress);
  Deno.unrefTimer(setInterval(() => calls.alarm(0) > 0 && handle(), USR1_POLL_MS));
}
