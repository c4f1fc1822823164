/** Whether someone is debugging this process or one of its subprocesses. */
import { denoFlags } from "../../runtime/flags.ts";
import { mayInspect } from "../../runtime/inspector.ts";
import { hasAllPermissions } from "../../runtime/granted.ts";
import { isOurs } from "./inspector_client.ts";

/** Many requests can reach their deadline at once, and the table of sockets may be long. */
const CACHED_MS = 50;
const ESTABLISHED = "01";

/** The ports of the subprocesses' inspectors. */
export const subprocessPorts = new Set<number>();
let last = { at: -Infinity, isAttached: false };

/** Where the inspector that the user asked for listens. */
export function inspectorAddress(): { hostname: string; port: number } | undefined {
  if (isOurs) return undefined;
  if (mayInspect()) {
    const url = URL.parse(process.getBuiltinModule("node:inspector").url() ?? "");
    return url ? { hostname: url.hostname, port: Number(url.port) } : undefined;
  }
  return hasInspectFlag() ? { hostname: "127.0.0.1", port: process.debugPort } : undefined;
}

export function hasInspectFlag(): boolean {
  return denoFlags().some((flag) => /^--inspect(-brk|-wait)?(=|$)/.test(flag));
}

/**
 * Deno does not tell, so this looks for a connection to an inspector's port. Where the system's
 * table of sockets cannot be read, an inspector that is open counts as attached.
 */
export function isDebuggerAttached(): boolean {
  const own = inspectorAddress();
  if (!own) return false;
  const now = performance.now();
  if (now - last.at > CACHED_MS) {
    const connected = connectedPorts();
    const isAttached = !connected || [own.port, ...subprocessPorts].some((p) => connected.has(p));
    last = { at: now, isAttached };
  }
  return last.isAttached;
}

function connectedPorts(): Set<number> | undefined {
  const [v4, v6 = ""] = ["tcp", "tcp6"].map((name) => {
    const path = `/proc/self/net/${name}`;
    try {
      return hasAllPermissions() ? Deno.readTextFileSync(path) : undefined;
    } catch {
      return undefined;
    }
  });
  if (v4 === undefined) return undefined;
  const rows = (v4 + v6).split("\n").map((line) => line.trim().split(/\s+/));
  const connected = rows.filter(([, , , state]) => state === ESTABLISHED);
  return new Set(connected.map(([, local]) => parseInt(local!.split(":")[1]!, 16)));
}
