/**
 * Rings pass from ended Workers to new ones. V8 does not count shared memory when it decides to
 * collect, so hundreds of megabytes of them would pile up. One that is not needed is still collected.
 */
import { Ring } from "../../wire/shared_memory/ring.ts";

const spare: WeakRef<Ring>[] = [];

export function takeRing(): Ring {
  while (spare.length > 0) {
    const ring = spare.pop()!.deref();
    if (ring) return ring;
  }
  return new Ring();
}

/** No thread may touch it again. */
export function giveBack(ring: Ring): void {
  ring.reset();
  spare.push(new WeakRef(ring));
}
