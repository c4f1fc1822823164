/**
 * One connection to the file of a `sqliteCacheStore`. It is loaded at first use.
 *
 * Each write is one statement, and triggers keep the total. So no lock is held while JavaScript
 * runs, and a Worker that is stopped at any point leaves the file whole and unlocked.
 */
import { fromFileUrl } from "@std/path";
import { DatabaseSync, type StatementSync } from "node:sqlite";

// The names carry the schema's version, so that another version can use the same file.
const SCHEMA = `
PRAGMA busy_timeout = 0;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS bulkhead_cache_1 (
  key TEXT PRIMARY KEY, size INTEGER NOT NULL, expires INTEGER NOT NULL, used INTEGER NOT NULL,
  value BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS bulkhead_cache_1_used ON bulkhead_cache_1 (used);
CREATE TABLE IF NOT EXISTS bulkhead_cache_1_total (id INTEGER PRIMARY KEY, size INTEGER NOT NULL);
CREATE TRIGGER IF NOT EXISTS bulkhead_cache_1_insert AFTER INSERT ON bulkhead_cache_1 BEGIN
  INSERT INTO bulkhead_cache_1_total VALUES (0, new.size)
    ON CONFLICT (id) DO UPDATE SET size = size + new.size;
END;
CREATE TRIGGER IF NOT EXISTS bulkhead_cache_1_update AFTER UPDATE OF size ON bulkhead_cache_1 BEGIN
  UPDATE bulkhead_cache_1_total SET size = size + new.size - old.size;
END;
CREATE TRIGGER IF NOT EXISTS bulkhead_cache_1_delete AFTER DELETE ON bulkhead_cache_1 BEGIN
  UPDATE bulkhead_cache_1_total SET size = size - old.size;
END;`;

const STATEMENTS = {
  get: "SELECT value, used FROM bulkhead_cache_1 WHERE key = ? AND expires > ?",
  touch: "UPDATE bulkhead_cache_1 SET used = ? WHERE key = ?",
  set: `INSERT INTO bulkhead_cache_1 VALUES (?, ?, ?, ?, ?) ON CONFLICT (key) DO UPDATE SET
    size = excluded.size, expires = excluded.expires, used = excluded.used, value = excluded.value`,
  delete: "DELETE FROM bulkhead_cache_1 WHERE key = ?",
  evict: `DELETE FROM bulkhead_cache_1 WHERE (SELECT size FROM bulkhead_cache_1_total) > ?
    AND rowid = (SELECT rowid FROM bulkhead_cache_1 ORDER BY used LIMIT 1)`,
};

// About what a row's key and its two indexes take.
const ROW_OVERHEAD = 200;
// Noting each use would make every hit a write.
const TOUCH_INTERVAL = 60_000;
// A Worker warns its app of a locked database, unless the call is known to be made again.
const RETRIED = { [Symbol.for("bulkhead.retriesWhenLocked")]: true };

/** Each method throws SQLITE_BUSY while another connection writes, and can then be called again. */
export class SqliteFile {
  readonly #database: DatabaseSync;
  readonly #maxSize: number;
  readonly #statements = new Map<string, StatementSync>();

  constructor(path: string | URL, maxSize: number) {
    this.#maxSize = maxSize;
    const file = path instanceof URL ? fromFileUrl(path) : path;
    this.#database = Object.assign(new DatabaseSync(file), RETRIED);
    try {
      this.#database.exec(SCHEMA);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  #prepare(name: keyof typeof STATEMENTS): StatementSync {
    let statement = this.#statements.get(name);
    if (!statement) {
      statement = Object.assign(this.#database.prepare(STATEMENTS[name]), RETRIED);
      this.#statements.set(name, statement);
    }
    return statement;
  }

  get(key: string): Uint8Array | undefined {
    const now = Date.now();
    const row = this.#prepare("get").get(key, now);
    if (!(row?.value instanceof Uint8Array)) return undefined;
    try {
      if (now - Number(row.used) > TOUCH_INTERVAL) this.#prepare("touch").run(now, key);
    } catch { /* A hit does not wait for a writer. The next one notes the use. */ }
    return row.value;
  }

  set(key: string, value: Uint8Array, ttl: number): void {
    const size = value.length + ROW_OVERHEAD;
    if (size > this.#maxSize) return this.delete(key);
    const now = Date.now();
    // Room is made afterwards, so that the bound holds when several connections write at once.
    this.#prepare("set").run(key, size, now + ttl, now, value);
    while (this.#prepare("evict").run(this.#maxSize).changes > 0);
  }

  delete(key: string): void {
    this.#prepare("delete").run(key);
  }

  close(): void {
    this.#database.close();
  }
}
