import type { Item, ItemTable } from "../entry.ts";
import { Lru } from "../lru.ts";

// About what the heap spends on the objects of an item, and on those of one header field.
const ITEM_OVERHEAD = 640;
const FIELD_OVERHEAD = 128;

/** Items in this thread's memory, as they are: a hit decodes nothing and waits for nothing. */
export function memoryTable(maxSize: number): ItemTable {
  const items = new Lru<Item>(maxSize);
  return {
    get: (key) => items.get(key),
    set: (key, item) => items.set(key, item, key.length + sizeOf(item)),
    delete: (key) => items.delete(key),
  };
}

function sizeOf(item: Item): number {
  let size = ITEM_OVERHEAD + item.vary.join().length;
  if (!("body" in item)) return size;
  for (const [name, value] of item.headers) size += FIELD_OVERHEAD + name.length + value.length;
  return size + item.url.length + item.body.length;
}
