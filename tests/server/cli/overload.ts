import { eventually, held, status, text } from "./util.ts";

/** Holds a pool's only Worker, while clients of `path` give up in its queue, until that is overloaded. */
export async function overload({ url, admin, until }, path: string) {
  const pool = async () => JSON.parse(await text(`${admin}/state`)).pools[0];
  const holder = held(`${url}/held`);
  await eventually(async () => (await pool()).running === 1);
  const giveUp = () => status(url + path, { signal: AbortSignal.timeout(300) }).catch(() => {});
  await eventually(
    async () => (await Promise.all([giveUp(), giveUp()]), (await pool()).overloaded),
  );
  await until(/is overloaded/);
  await holder.release();
}
