// Runs one slow query through the driver that the path names, from a pool of ten connections.
import pg from "pg";
import postgres from "postgres";

const QUERY = `select $1::int as id, pg_sleep(0.02),
  (select count(*)::int from pg_stat_activity where backend_type = 'client backend') as connections`;
let pool, sql;

const DRIVERS = {
  async pg(url, id) {
    pool ??= new pg.Pool({ connectionString: url, max: 10 });
    return (await pool.query(QUERY, [id])).rows;
  },
  postgres: (url, id) => (sql ??= postgres(url, { max: 10 })).unsafe(QUERY, [id]),
};

export default async function (request, { config }) {
  const [, driver, id] = new URL(request.url).pathname.split("/");
  const [row] = await DRIVERS[driver](config.url, Number(id));
  return Response.json(row);
}
