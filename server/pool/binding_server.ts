import type { Binding } from "../bindings.ts";
import { Flag, type Frame, frame, Kind, type Send } from "../wire/frames/frame.ts";
import { packError, packValue, unpackValue } from "../wire/frames/values.ts";

/**
 * The most bytes that one Worker's calls may hold on the listener's thread: as inputs of calls that
 * are running, and again as results that a blocked Worker has not read.
 */
const MOST_HELD = 2 ** 29;
/** About what a running call takes beside its input, so that calls without one are bounded too. */
const CALL_COST = 2048;

/** The listener's side of one Worker's calls to bindings. */
export class BindingServer {
  readonly #bindings: Readonly<Record<string, Binding>>;
  readonly #send: Send;
  readonly #running = new Map<number, AbortController>();
  readonly #backlog: () => number;
  #inputs = 0;

  constructor(bindings: Readonly<Record<string, Binding>>, send: Send, backlog: () => number) {
    this.#bindings = bindings;
    this.#send = send;
    this.#backlog = backlog;
  }

  async call({ id, text, bytes }: Frame): Promise<void> {
    const controller = new AbortController();
    this.#running.set(id, controller);
    this.#inputs += bytes.length + CALL_COST;
    const answer = (flags: number, bytes: Uint8Array) => {
      if (!controller.signal.aborted) this.#send(frame(Kind.Result, id, { flags, bytes }));
    };
    try {
      const { signal } = controller;
      checkHeld(text, this.#inputs, "the inputs of calls under way");
      const result = await this.#bindings[text]!(unpackValue<never>(bytes), { signal });
      checkHeld(text, this.#backlog(), "results that it has not read");
      answer(0, packValue(result));
    } catch (error) {
      // Even the error may be too large, or too strange, to cross.
      await packError(error).then((packed) => answer(Flag.Failed, packed))
        .catch(async (failure) => answer(Flag.Failed, await packError(new Error(String(failure)))));
    } finally {
      this.#inputs -= bytes.length + CALL_COST;
      // A call that was cancelled can outlast its id.
      if (this.#running.get(id) === controller) this.#running.delete(id);
    }
  }

  cancel(id: number): void {
    this.#running.get(id)?.abort(new DOMException("The caller has given up", "AbortError"));
  }

  cancelAll(): void {
    for (const id of this.#running.keys()) this.cancel(id);
  }
}

function checkHeld(name: string, bytes: number, what: string): void {
  if (bytes <= MOST_HELD) return;
  const held = `this Worker has over ${MOST_HELD / 2 ** 20} MiB in ${what}`;
  throw new RangeError(`Cannot call binding ${JSON.stringify(name)}: ${held}`);
}
