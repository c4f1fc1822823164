import { type Channel, checkName, createChannel } from "./channel.ts";

/**
 * One post. Deno keeps 256 for the whole process, and a thread that falls further behind loses the
 * oldest without a word. So a burst shares posts, and messages are numbered for a loss to show.
 */
interface Post {
  sender: string;
  /** When the sender first posted, as `Date.now()`. */
  since: number;
  /** How many messages it had posted before these. */
  offset: number;
  envelopes: unknown[];
}

// This many a millisecond go at once; more wait for the next turn, and go together.
const POSTS_PER_MS = 16;
// Workers come and go, and each is a sender.
const MAX_SENDERS = 1024;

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
  const send = batching(poster(open));
  let sending: Promise<void> | undefined;
  return createChannel<T>(name, {
    send(envelope) {
      // Taken now, since the publisher may change the message while it waits.
      const copy = structuredClone(envelope);
      // A BroadcastChannel does not hear itself.
      local?.(structuredClone(copy));
      return sending = send(copy);
    },
    listen(deliver, lose) {
      local = deliver;
      const missedBefore = lossCounter();
      open().onmessage = ({ data }) => {
        if (!Array.isArray(data?.envelopes)) return deliver(undefined);
        lose(missedBefore(data));
        for (const envelope of data.envelopes) deliver(envelope);
      };
    },
    async close() {
      await sending?.catch(() => {});
      port?.close();
    },
  });
}

function poster(open: () => BroadcastChannel): (envelopes: unknown[]) => void {
  const sender = crypto.randomUUID();
  let since: number | undefined;
  let offset = 0;
  return (envelopes) => {
    open().postMessage({ sender, since: since ??= Date.now(), offset, envelopes } satisfies Post);
    offset += envelopes.length;
  };
}

/** Posts at once, or gives a promise of the post that the item will share. Order is kept. */
function batching(post: (items: unknown[]) => void): (item: unknown) => Promise<void> | undefined {
  let batch: { items: unknown[]; posted: Promise<void> } | undefined;
  let tick = 0, posts = 0;
  return (item) => {
    if (!batch) {
      const now = Date.now();
      if (now !== tick) [tick, posts] = [now, 0];
      if (++posts <= POSTS_PER_MS) return void post([item]);
      const items: unknown[] = [];
      const posted = new Promise((resolve) => setTimeout(resolve, 0)).then(() => {
        batch = undefined;
        post(items);
      });
      batch = { items, posted };
    }
    batch.items.push(item);
    return batch.posted;
  };
}

function lossCounter(): (post: Post) => number {
  let start = Date.now();
  const expected = new Map<string, number>();
  return ({ sender, since, offset, envelopes }) => {
    // What a sender posted before this thread listened is no loss.
    const next = expected.get(sender) ?? (since > start ? 0 : offset);
    if (expected.size >= MAX_SENDERS && !expected.has(sender)) {
      expected.clear();
      start = Date.now();
    }
    expected.set(sender, offset + envelopes.length);
    return offset - next;
  };
}
