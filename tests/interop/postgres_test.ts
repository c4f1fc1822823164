import { assert, assertEquals } from "@std/assert";
import { start } from "../server/harness.ts";
import { postgres } from "./postgres.ts";

const app = new URL("./postgres_app.ts", import.meta.url);

for (const driver of ["pg", "postgres"]) {
  Deno.test(`auto: 200 clients of ${driver} with a pool of 10 leave a stock PostgreSQL room`, async () => {
    await using database = await postgres();
    const config = { url: database.url };
    await using site = await start({
      app,
      isolation: "auto",
      min: undefined,
      spare: undefined,
      config,
    });
    const connections = await Promise.all(Array.from({ length: 200 }, async (_, client) => {
      let most = 0;
      for (let round = 0; round < 5; round++) {
        const response = await site.fetch(`/${driver}/${client}`);
        assertEquals(response.status, 200, site.lines.join("\n"));
        const row = await response.json();
        assertEquals(row.id, client);
        most = Math.max(most, row.connections);
      }
      return most;
    }));
    assertEquals([site.lines, site.moves], [[], []]);
    assert(Math.max(...connections) <= 80, `${Math.max(...connections)} of 100 connections`);
  });
}
