import { show } from "../../pipeline/util/options.ts";
import { Flag, type Frame, frame, Kind, type Send } from "../wire/frames/frame.ts";
import { packValue, unpackError, unpackValue } from "../wire/frames/values.ts";
import type { Caller } from "../wire/request_host.ts";

/** Each call holds memory on the listener's thread, which one Worker must not be able to exhaust. */
const MAX_CALLS = 10_000;

/** A Worker's side of bindings. */
export class BindingClient {
  readonly #send: Send;
  readonly #names: string[];
  readonly #pending = new Map<number, PromiseWithResolvers<Frame>>();
  readonly #ids: number;
  #lastId = 0;

  /** `ids` is how many there are before they come round. */
  constructor(send: Send, names: string[], ids: number = 2 ** 32) {
    this.#ids = ids;
    this.#send = send;
    this.#names = names;
  }

  readonly call: Caller = async (name, input, signal) => {
    if (!this.#names.includes(name)) {
      const known = this.#names.join(", ") || "none";
      throw new TypeError(`Cannot call binding ${show(name)}: the pool has ${known} (bindings)`);
    }
    if (this.#pending.size >= MAX_CALLS) {
      throw new RangeError(`Cannot call binding ${show(name)}: ${MAX_CALLS} calls are under way`);
    }
    signal?.throwIfAborted();
    const id = this.#nextId();
    const result = Promise.withResolvers<Frame>();
    const cancel = () => {
      this.#send(frame(Kind.Cancel, id));
      result.reject(signal!.reason);
    };
    this.#send(frame(Kind.Call, id, { text: name, bytes: packValue(input) }));
    this.#pending.set(id, result);
    signal?.addEventListener("abort", cancel);
    try {
      const { flags, bytes } = await result.promise;
      if (flags & Flag.Failed) throw unpackError(bytes);
      return unpackValue(bytes);
    } finally {
      this.#pending.delete(id);
      signal?.removeEventListener("abort", cancel);
    }
  };

  #nextId(): number {
    do this.#lastId = (this.#lastId + 1) % this.#ids; while (this.#pending.has(this.#lastId));
    return this.#lastId;
  }

  receive(result: Frame): void {
    this.#pending.get(result.id)?.resolve(result);
  }
}
