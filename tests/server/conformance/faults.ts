import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { answers, leaving } from "../harness.ts";

export default {
  async "a failure before the head is a 500 without detail, with its stack in the log"(site) {
    const lost = ["exits", "timer", "stray"];
    for (const route of ["throws", "rejects", "returns", ...lost]) {
      const before = site.pool.stats.crashes;
      await answers(site, `/${route}`, 500, '{"title":"Internal Server Error","status":500}');
      const [line, ...others] = await site.rest();
      assertMatch(line, new RegExp(`^GET /${route} failed: .*(secret|Deno.exit\\(3\\))`));
      if (route !== "returns") assertMatch(line, /app\.ts:\d+/);
      assertEquals([others, site.pool.stats.crashes - before], [[], lost.includes(route) ? 1 : 0]);
    }
  },

  async "no other request fails for it"(site) {
    const bystander = site.fetch("/wait");
    await site.seen("running");
    for (const route of ["timer", "stray", "exits"]) await answers(site, `/${route}`, 500);
    site.open();
    assertEquals(await (await bystander).text(), site.notes.get("running"));
    assertEquals((await site.rest()).length, 3);
  },

  async "a thrown HttpError is its status"(site) {
    const response = await site.fetch("/teapot");
    assertEquals([response.status, (await response.json()).detail], [418, "Short and stout"]);
    assertEquals(response.headers.get("content-type"), "application/problem+json");
  },

  async "a failure after the head cuts the body"(site) {
    for (const by of ["throw", "exit", "string", "timer"]) {
      const response = await site.fetch(`/breaks?by=${by}`);
      site.open();
      await assertRejects(() => response.text());
      const lines = await site.rest();
      assertEquals(lines.length, 1, String(lines));
      assertMatch(lines[0], /^GET \/breaks failed/);
    }
  },

  async "blocking code learns that its client has gone"(site) {
    for (const route of ["sleep", "poll"]) {
      const leave = leaving(site, `/${route}`);
      await site.seen("running");
      await answers(site, "/hello", 200, "hello");
      assert(!site.notes.has("woke"));
      await leave();
      assertEquals(await site.seen("woke"), true);
      await site.rest();
    }
  },

  async "waitUntil keeps the Worker after the response"(site) {
    await answers(site, "/later", 200, "sent");
    assertEquals([site.pool.stats.running, site.server.inFlight], [1, 1]);
    site.open();
    await site.seen("finished");
  },
};
