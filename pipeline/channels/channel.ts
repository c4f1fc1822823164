/** One-way pipes: what every channel shares, whatever carries its messages. */
import { Flow } from "../flow.ts";
import { report } from "../standalone.ts";
import { closeTarget, toHandler } from "../target.ts";
import { type Carried, carriedHeaders, readCarried } from "../telemetry/carried.ts";
import { toTransport } from "../transport.ts";
import type { Target, Transport } from "../types.ts";
import { checkFunction } from "../util/checks.ts";
import { badOption, checkCount, checkKeys } from "../util/options.ts";
import { Inbox } from "./inbox.ts";

/** A topic. As a Transport it publishes: `handle` resolves when the message has been sent. */
export interface Channel<T> extends Transport<T, void> {
  /** Runs a target for each message from now on, one at a time and in order. */
  subscribe(target: Target<T, void>, options?: SubscribeOptions): Promise<Subscription>;
  /** The messages from now on, as a stream. Cancelling it unsubscribes. */
  stream(options?: Pick<SubscribeOptions, "maxQueue">): Promise<ReadableStream<T>>;
}

/** Options for {@linkcode Channel.subscribe}. */
export interface SubscribeOptions {
  /**
   * How many messages may wait for a slow subscriber. Past it the oldest is dropped.
   * @default {1024}
   */
  maxQueue?: number;
  /**
   * Gets what the target throws. The subscription goes on.
   * @default {console.error}
   */
  onError?: (error: unknown) => void;
}

/** One subscriber's place on a {@linkcode Channel}. */
export interface Subscription extends AsyncDisposable {
  /** How many messages were dropped because the queue was full, or the thread was blocked. */
  readonly dropped: number;
  /** Takes no more messages, finishes those in the queue, then closes the target. */
  close(): Promise<void>;
}

/** A message, and the context that goes with it as the headers that HTTP would use. */
export interface Envelope<T> {
  message: T;
  headers: [string, string][];
}

/** What carries a channel's envelopes. */
export interface Carrier<T> {
  send(envelope: Envelope<T>): void | Promise<void>;
  /** Starts to deliver, and to tell of losses. It is not called again once it has succeeded. */
  listen(deliver: (envelope: unknown) => void, lose: (count: number) => void): void | Promise<void>;
  close(): void | Promise<void>;
}

interface Delivery<T> {
  message: T;
  carried: Carried;
}

export function createChannel<T>(name: string, carrier: Carrier<T>): Channel<T> {
  const inboxes = new Set<Inbox<Delivery<T>>>();
  const subscriptions = new Set<Subscription>();
  let listening: Promise<void> | undefined;
  let closed = false;

  function checkOpen(action: string): void {
    if (closed) throw new TypeError(`Cannot ${action} the channel ${name}: it is closed`);
  }

  function deliver(envelope: unknown): void {
    const delivery = unwrap<T>(envelope);
    if (!delivery) return report(`Cannot read a message on ${name}`, "no channel published it");
    for (const inbox of inboxes) inbox.put(delivery);
  }

  function lose(count: number): void {
    for (const inbox of inboxes) inbox.dropped += count;
  }

  async function join(maxQueue = 1024): Promise<Inbox<Delivery<T>>> {
    const inbox = new Inbox<Delivery<T>>(checkCount("maxQueue", maxQueue));
    checkOpen("subscribe to");
    await (listening ??= Promise.resolve(carrier.listen(deliver, lose)).catch((error) => {
      listening = undefined;
      throw error;
    }));
    checkOpen("subscribe to");
    inboxes.add(inbox);
    return inbox;
  }

  function leave(inbox: Inbox<Delivery<T>>): void {
    inboxes.delete(inbox);
    inbox.end();
  }

  async function subscribe(target: Target<T, void>, options: SubscribeOptions = {}) {
    checkKeys("subscribe", options, ["maxQueue", "onError"]);
    const handler = toHandler(target, "subscribe");
    const failed = (error: unknown) => report(`A subscriber of ${name} failed`, error);
    const onError = checkFunction("onError", options.onError ?? failed);
    const inbox = await join(options.maxQueue);
    const background = new Set<Promise<unknown>>();
    const finished = (async () => {
      for (let next; (next = await inbox.take());) {
        await new Flow(next.message, { carried: { ...next.carried } })
          .run(handler, next.message, background)
          .catch(onError).catch(failed);
      }
      await Promise.all(background);
    })();
    const close = async () => {
      leave(inbox);
      await finished;
      subscriptions.delete(subscription);
      await closeTarget(target);
    };
    const subscription: Subscription = {
      get dropped() {
        return inbox.dropped;
      },
      close,
      [Symbol.asyncDispose]: close,
    };
    subscriptions.add(subscription);
    return subscription;
  }

  async function stream(options: Pick<SubscribeOptions, "maxQueue"> = {}) {
    checkKeys("stream", options, ["maxQueue"]);
    const inbox = await join(options.maxQueue);
    return new ReadableStream<T>({
      async pull(controller) {
        const next = await inbox.take();
        if (next) controller.enqueue(next.message);
        else controller.close();
      },
      cancel: () => leave(inbox),
    }, { highWaterMark: 0 });
  }

  const publisher = toTransport<T, void>(
    (message, context) => {
      checkOpen("publish to");
      // Nobody waits for a subscriber, so the publisher's deadline stays behind.
      const headers = carriedHeaders({ ...(context as Flow).outgoing, deadline: undefined });
      return carrier.send({ message, headers });
    },
    [],
    async () => {
      closed = true;
      await listening?.catch(() => {});
      await carrier.close();
      inboxes.forEach(leave);
      await Promise.all([...subscriptions].map((subscription) => subscription.close()));
    },
  );
  return { ...publisher, subscribe, stream };
}

/** Anyone can write to a topic, so an envelope is read with the bounds of a request. */
function unwrap<T>(envelope: unknown): Delivery<T> | undefined {
  try {
    const { message, headers } = envelope as Envelope<T>;
    return Array.isArray(headers)
      ? { message, carried: readCarried(new Headers(headers)) }
      : undefined;
  } catch {
    return undefined;
  }
}

export function checkName(name: string): string {
  if (typeof name === "string" && name !== "") return name;
  throw badOption("name", name, "the name of a topic");
}
