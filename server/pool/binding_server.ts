import type { Binding } from "../bindings.ts";
import { Flag, type Frame, frame, Kind, type Send } from "../wire/frames/frame.ts";
import { packError, packValue, unpackValue } from "../wire/frames/values.ts";

/** The listener's side of one Worker's calls to bindings. */
export class BindingServer {
  readonly #bindings: Readonly<Record<string, Binding>>;
  readonly #send: Send;
  readonly #running = new Map<number, AbortController>();

  constructor(bindings: Readonly<Record<string, Binding>>, send: Send) {
    this.#bindings = bindings;
    this.#send = send;
  }

  async call({ id, text, bytes }: Frame): Promise<void> {
    const controller = new AbortController();
    this.#running.set(id, controller);
    const answer = (flags: number, bytes: Uint8Array) => {
      if (!controller.signal.aborted) this.#send(frame(Kind.Result, id, { flags, bytes }));
    };
    try {
      const { signal } = controller;
      answer(0, packValue(await this.#bindings[text]!(unpackValue<never>(bytes), { signal })));
    } catch (error) {
      // Even the error may be too large, or too strange, to cross.
      await packError(error).then((packed) => answer(Flag.Failed, packed))
        .catch(async (failure) => answer(Flag.Failed, await packError(new Error(String(failure)))));
    } finally {
      this.#running.delete(id);
    }
  }

  cancel(id: number): void {
    this.#running.get(id)?.abort(new DOMException("The caller has given up", "AbortError"));
  }

  cancelAll(): void {
    for (const id of this.#running.keys()) this.cancel(id);
  }
}
