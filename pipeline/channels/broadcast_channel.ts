import { type Channel, checkName, createChannel } from "./channel.ts";

/**
 * A channel that reaches every thread of this process, so all thread Workers and the listener.
 * Messages are structured clones. Once used, it keeps its thread alive until it is closed.
 *
 * @example
 * ```ts
 * import { broadcastChannel, pipeline } from "@bulkhead/http";
 *
 * await using news = broadcastChannel<string>("news");
 * await news.subscribe((headline) => console.log(headline));
 * const publisher = pipeline<string, void>().use((text, next) => next(text.trim())).to(news);
 * await publisher.handle(" Hello ");
 * ```
 */
export function broadcastChannel<T>(name: string): Channel<T> {
  checkName(name);
  let port: BroadcastChannel | undefined;
  let local: ((envelope: unknown) => void) | undefined;
  const open = () => port ??= new BroadcastChannel(`bulkhead:${name}`);
  return createChannel<T>(name, {
    send(envelope) {
      open().postMessage(envelope);
      // A BroadcastChannel does not hear itself.
      local?.(structuredClone(envelope));
    },
    listen(deliver) {
      local = deliver;
      open().onmessage = ({ data }) => deliver(data);
    },
    close: () => port?.close(),
  });
}
