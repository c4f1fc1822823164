import { assert, assertEquals } from "@std/assert";
import pg from "pg";
import { postgres } from "../interop/postgres.ts";
import { eventually, LOCAL, serving, status, text } from "../server/cli/util.ts";

const WRITERS = 300;

Deno.test("examples/postgres: more waiting requests than the server has connections", async () => {
  await using database = await postgres();
  const args = ["--config", "examples/postgres/bulkhead.config.ts", "--admin", "0", ...LOCAL];
  await using cli = await serving(args, { env: { DATABASE_URL: database.url } });
  const observer = new pg.Client(database.url);
  await observer.connect();
  try {
    const one = async (sql) => (await observer.query(sql)).rows[0].value;
    // The lock holds every request at the database until all of them have come.
    await observer.query("begin; lock table notes");
    const notes = Array.from(
      { length: WRITERS },
      (_, n) => text(`${cli.url}/notes`, { method: "POST", body: `note ${n}` }),
    );
    const all = new RegExp(`^\\w*in_flight\\w* ${WRITERS}$`, "m");
    await eventually(async () => all.test(await text(`${cli.admin}/metrics`)));
    await observer.query("commit");
    const saved = (await Promise.all(notes)).map((note) => JSON.parse(note));
    assertEquals(saved.map((note) => note.text), saved.map((_, n) => `note ${n}`));
    assertEquals(JSON.parse(await cli.text(`/notes/${saved[7].id}`)), saved[7]);
    assertEquals(await status(`${cli.url}/notes/0`), 404);

    const connections = "select numbackends as value from pg_stat_database where datname = user";
    assert(await one(connections) <= 81);
    assertEquals([await cli.stop(), cli.said.all.match(/ (warn|error) .*/g)], [0, null]);
    // PostgreSQL counts the connections that end without a goodbye.
    await eventually(async () => await one(connections) === 1);
    assertEquals(await one("select sum(sessions_abandoned) as value from pg_stat_database"), "0");
  } finally {
    await observer.end();
  }
});
