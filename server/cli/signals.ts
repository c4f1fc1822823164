/** A terminal's Ctrl-C reaches this process, and so does the copy that `deno task` or npx passes on. */
const ECHO_MS = 200;

export interface SignalHandlers {
  stop(signal: string): void;
  /** `code` is the exit code by which a shell reports that signal. */
  force(signal: string, code: number): void;
  reload(): void;
}

export function onSignals({ stop, force, reload }: SignalHandlers): void {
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
}
