import pg from "pg";

/** It connects at its first query. */
export function openPool(): pg.Pool {
  const pool = new pg.Pool({ connectionString: Deno.env.get("DATABASE_URL"), max: 5 });
  // The pool replaces an idle connection that breaks. Without a listener, the error is uncaught.
  return pool.on("error", (error: Error) => console.warn(`Lost a connection: ${error.message}`));
}

export async function migrate(): Promise<void> {
  const pool = openPool();
  try {
    await pool.query(
      "create table if not exists notes (id serial primary key, text text not null)",
    );
  } finally {
    await pool.end();
  }
}
