/**
 * The entry of a subprocess. The app runs in a Worker thread here too, so that this thread is
 * always free to read the wire, watch the memory, and end the process when the listener dies.
 */
import { Socket } from "node:net";
import { realFolder } from "../../runtime/program.ts";
import type { ProcessBoot } from "../../wire/boot.ts";
import { frame, Kind, type Send } from "../../wire/frames/frame.ts";
import { StreamPort } from "../../wire/frames/stream_port.ts";
import { unpackValue } from "../../wire/frames/values.ts";
import { Relay } from "./relay.ts";
import { killGroup } from "./subprocess.ts";
import { openInspector } from "./tooling.ts";
import { UsageReporter } from "./usage.ts";

const MEMORY_CHECK_MS = 50;
/** The descriptors that subprocess.ts gives it. */
const WIRE = 3, OUTLET = 4;

// A supervisor may send these to every process. The listener decides when its Workers end.
const signals: Deno.Signal[] = Deno.build.os === "windows"
  ? ["SIGINT", "SIGBREAK"]
  : ["SIGINT", "SIGTERM", "SIGHUP"];
for (const signal of signals) Deno.addSignalListener(signal, () => {});

let relay: Relay | undefined;
let writesAtExit = false;
const send: Send = (sent) => port.send(sent);
const usage = new UsageReporter(send);
const socket = new Socket({ fd: WIRE, readable: true, writable: true });
const port: StreamPort = new StreamPort(socket, (received) => {
  usage.wake();
  if (relay) return relay.fromListener(received);
  const { settings, cwd, maxMemory, tooling } = unpackValue<ProcessBoot>(received.bytes);
  if (cwd) Deno.chdir(realFolder(cwd) ? cwd : new URL(".", settings.app));
  writesAtExit = tooling.writesAtExit;
  if (tooling.inspector) openInspector(tooling.inspector, send);
  try {
    relay = new Relay({ ...settings, outlet: OUTLET }, send);
  } catch (error) {
    // Deno refuses a Worker that asks for more than this process has.
    return send(frame(Kind.Exited, 0, { text: (error as Error).message }));
  }
  if (maxMemory < Infinity) watchMemory(relay, maxMemory);
}, (error) => {
  console.error(error);
  Deno.exit(1);
});
socket.on("close", async () => {
  // Deno writes a thread's profile and coverage only if the thread ends before the process does.
  if (writesAtExit) await relay?.close();
  else killGroup(Deno.pid);
  Deno.exit(0);
});

/** V8's own limit covers only its heap, and not the bytes of buffers. */
function watchMemory(relay: Relay, megabytes: number): void {
  const limit = Deno.memoryUsage().rss + megabytes * 2 ** 20;
  const timer = setInterval(() => {
    if (Deno.memoryUsage().rss <= limit) return;
    clearInterval(timer);
    relay.exited(`it used more than ${megabytes} MB (maxMemory)`);
  }, MEMORY_CHECK_MS);
}
