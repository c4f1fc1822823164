import { DatabaseSync } from "node:sqlite";
import type { Context } from "@bulkhead/http";

let connection: DatabaseSync | undefined;

function open(config: Context["config"]): DatabaseSync {
  // Writers take turns. Waiting blocks only the Worker that waits.
  return new DatabaseSync(String(config.database), { timeout: 5000 });
}

/** This Worker's connection: each Worker has its own copy of the module. */
export function database({ config }: Pick<Context, "config">): DatabaseSync {
  return connection ??= open(config);
}

/** Makes the table, and fills an empty one with made-up orders. */
export function migrate(config: Context["config"]): void {
  const db = open(config);
  try {
    // With a write-ahead log, a long report does not hold up writes.
    db.exec(`
      pragma journal_mode = wal;
      create table if not exists orders (
        id integer primary key, customer text not null, cents integer not null
      );
      with recursive n(i) as (select 1 union all select i + 1 from n where i < 4000)
      insert into orders (customer, cents)
      select 'customer-' || (i % 50), i * 7919 % 10000 + 1 from n
      where not exists (select * from orders);
    `);
  } finally {
    db.close();
  }
}
