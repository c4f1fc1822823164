import { intercept } from "../state/intercept.ts";

/**
 * When a thread's last BroadcastChannel closes, Deno ends its subscription a turn later, and that
 * breaks any channel opened meanwhile. A Worker often starts its next request within that turn. So
 * from the first `close` on, one channel stays open.
 */
export function keepBroadcasts(): void {
  const Channel = BroadcastChannel;
  let kept: BroadcastChannel | undefined;
  intercept(Channel.prototype, "close", (close, args) => {
    kept ??= new Channel("bulkhead.kept");
    return close(...args);
  });
}
