import type { Context } from "../../../pipeline/context.ts";
import { GIVEN } from "../../../pipeline/target.ts";
import type { Generation } from "./generation.ts";

/** What the server serves: the newest generation, while the older ones drain. */
export class GenerationSwitch {
  /** What the listener's layers read as `context.config`. The server keeps this one object. */
  readonly config: Record<string, unknown> = {};
  readonly draining = new Map<Generation, Promise<void>>();
  #current: Generation;
  #closing: Promise<void> | undefined;

  constructor(first: Generation) {
    this.#current = first;
    Object.assign(this.config, first.plan.config);
  }

  get current(): Generation {
    return this.#current;
  }

  get [GIVEN](): object[] {
    return [this.#current];
  }

  readonly handle = (request: Request, context?: unknown): Promise<Response> =>
    this.#current.handle(request, context as Context);

  /** Resolves when the generation before `next` has gone. */
  switchTo(next: Generation): Promise<void> {
    const old = this.#current;
    this.#current = next;
    for (const key of Object.keys(this.config)) delete this.config[key];
    Object.assign(this.config, next.plan.config);
    const drained = old.drain(next.plan.drain).finally(() => this.draining.delete(old));
    this.draining.set(old, drained);
    return drained;
  }

  close(): Promise<void> {
    return this.#closing ??= Promise.all(this.draining.values()).then(() => this.#current.stop());
  }

  destroy(): void {
    for (const generation of [...this.draining.keys(), this.#current]) generation.destroy();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
