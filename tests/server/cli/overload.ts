import { eventually, held, status, text } from "./util.ts";

/** Holds a pool's only Worker, while clients of `path` give up in its queue, until that is overloaded. */
export async function overload({ url, admin, until }, path: string) {
  const pool = async () => JSON.parse(await text(`${admin}/state`)).pools[0];
  const holder = held(`${url}/held`);
  await eventually(async () => (await pool()).running === 1);
  const leave = new AbortController();
  const clients = Array.from({ length: 5 }, () => status(url + path, leave).catch(() => {}));
  await eventually(async () => (await pool()).queued === 5);
  // A client that leaves at once has not given up on a wait.
  await eventually(async () => (await pool()).queue[0].longest > 300);
  leave.abort();
  await Promise.all([...clients, until(/is overloaded/)]);
  await holder.release();
}
