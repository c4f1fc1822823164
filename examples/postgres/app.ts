// An ordinary app: it knows nothing of Bulkhead.
import { Hono } from "hono";
import { openPool } from "./database.ts";

const pool = openPool();
// Called when this Worker has had its last request.
Deno.addSignalListener("SIGTERM", () => pool.end());

export default new Hono()
  .post("/notes", async (c) => {
    const text = await c.req.text();
    const { rows } = await pool.query("insert into notes (text) values ($1) returning *", [text]);
    return c.json(rows[0], 201);
  })
  .get("/notes/:id{[0-9]{1,9}}", async (c) => {
    const { rows } = await pool.query("select * from notes where id = $1", [c.req.param("id")]);
    return rows[0] ? c.json(rows[0]) : c.notFound();
  });
