import { assertEquals } from "@std/assert";
import { eventStream } from "../../../pipeline/mod.ts";
import { site } from "../util.ts";

Deno.test("an event without data fires, and an id or a retry alone is no event", async () => {
  const events = [{ id: 7 }, { retry: 5000 }, { event: "ping" }, { data: "" }];
  await using server = site([], () => eventStream(events));
  const source = new EventSource(server.url);
  const seen = [];
  for (const name of ["message", "ping"]) {
    source.addEventListener(
      name,
      ({ type, data, lastEventId }) => seen.push([type, data, lastEventId]),
    );
  }
  await new Promise((resolve) => source.addEventListener("error", resolve));
  source.close();
  assertEquals(seen, [["ping", "", "7"], ["message", "", "7"]]);
});

Deno.test("a retry is sent in whole milliseconds, since a client ignores any other", async () => {
  assertEquals(await eventStream([{ retry: 1500.4 }]).text(), "retry: 1500\n\n");
});
