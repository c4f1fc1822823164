import { assert, assertEquals } from "@std/assert";
import { droppedLogLines, LogQueue } from "../../pipeline/util/log_queue.ts";

/** A sink that takes `most` bytes at a time, once it has been opened. */
function slowSink(most: number) {
  const gate = Promise.withResolvers<void>();
  const chunks: string[] = [];
  async function write(bytes: Uint8Array) {
    await gate.promise;
    chunks.push(new TextDecoder().decode(bytes.subarray(0, most)));
    return Math.min(bytes.length, most);
  }
  return { write, open: gate.resolve, lines: () => chunks.join("").split("\n").slice(0, -1) };
}

Deno.test("a stalled log keeps its first lines in order, and counts those that it drops", async () => {
  const sink = slowSink(50_000);
  const queue = new LogQueue(sink, { onGap: (count) => queue.write(`gap ${count}`) });
  const before = droppedLogLines();
  const lines = Array.from({ length: 6000 }, (_, at) => String(at).padEnd(1000, "."));
  for (const line of lines) queue.write(line);
  const dropped = droppedLogLines() - before;
  assert(dropped > 1000 && dropped < 2000, `${dropped}`);
  sink.open();
  await queue.flush();
  assertEquals(sink.lines(), [...lines.slice(0, -dropped), `gap ${dropped}`]);
});

Deno.test("a stalled log is bounded in empty lines too", async () => {
  const sink = slowSink(Infinity);
  const queue = new LogQueue(sink, { onGap() {} });
  for (let i = 0; i < 200_000; i++) queue.write("");
  sink.open();
  await queue.flush();
  assert(sink.lines().length < 140_000);
});

Deno.test("the lines of a write that fails go to onError, and later ones are still written", async () => {
  const sink = slowSink(Infinity), diverted: string[] = [];
  let isFull = true;
  sink.open();
  const queue = new LogQueue(
    { write: (bytes) => isFull ? Promise.reject(new Error("full")) : sink.write(bytes) },
    { onGap() {}, onError: (_, lines) => diverted.push(...lines) },
  );
  queue.write("one");
  await queue.flush();
  isFull = false;
  queue.write("two");
  await queue.flush();
  assertEquals([diverted, sink.lines()], [["one"], ["two"]]);
});
