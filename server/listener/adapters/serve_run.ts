import { Timer } from "../../../pipeline/util/timer.ts";

/** Deno does not say when the last response has left, so it gets this long. */
const FLUSH_MS = 50;
/** How long requests, such as endless streams, may keep new clients waiting for descriptors. */
const GRACE_MS = 60_000;

/**
 * One call of `Deno.serve`, and its connections. A failed accept, as when descriptors run out, ends
 * its listening, but the connections live on. Deno closes them only all together, so the idle ones
 * hold their descriptors until the requests on the others have finished.
 */
export class ServeRun {
  finished: Promise<void> | undefined;
  readonly #abort = new AbortController();
  readonly #flush = new Timer();
  readonly #onClose: () => void;
  #requests = 0;
  #failedAt: number | undefined;

  constructor(onClose: () => void) {
    this.#onClose = onClose;
  }

  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  enter(): void {
    this.#requests++;
  }

  leave(info: Deno.ServeHandlerInfo): void {
    if (this.#failedAt === undefined) return void this.#requests--;
    const left = () => (this.#requests--, this.#closeIfIdle());
    info.completed.then(left, left);
  }

  /** This call has failed, or a later one has, which shows that descriptors are still short. */
  acceptFailed(): void {
    this.#failedAt ??= performance.now();
    if (performance.now() - this.#failedAt > GRACE_MS) this.close();
    else this.#closeIfIdle();
  }

  #closeIfIdle(): void {
    if (this.#requests > 0 || this.signal.aborted) return;
    this.#flush.set(FLUSH_MS, () => this.#requests === 0 && this.close());
  }

  /** Cuts every connection. */
  close(): void {
    this.#flush.clear();
    this.#abort.abort();
    this.#onClose();
  }
}
