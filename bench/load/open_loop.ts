/** Requests that arrive on time however slowly they are answered, from clients that give up. */
import { delay } from "@std/async/delay";
import { Pool } from "../../mod.ts";

export interface Offer {
  path: string;
  /** Requests a second. */
  rate: number;
  /** A client disconnects after this many milliseconds. */
  patience?: number;
}

export interface Outcome {
  /** Answers in time, each second and as a share of the requests. */
  rate: number;
  share: number;
  /** Milliseconds from when a request was due. One that got no answer counts as its patience. */
  p99: number;
  slowest: number;
}

/**
 * The requests of the first `warmUp` seconds are not counted. Nor are those of one more second at the
 * end, without which the last that count would have the server to themselves.
 */
export async function offer(
  url: string,
  offers: Offer[],
  seconds: number,
  warmUp = 0,
): Promise<Outcome[]> {
  await using pool = new Pool(url, { connections: 4000 });
  const start = performance.now();
  return await Promise.all(offers.map(async ({ path, rate, patience = 1000 }) => {
    const calls: Promise<number>[] = [];
    for (let n = 0; n < rate * (warmUp + seconds + 1); n++) {
      const due = start + n * 1000 / rate;
      if (due > performance.now()) await delay(due - performance.now());
      const signal = AbortSignal.timeout(patience);
      calls.push(
        pool.request(path, { signal })
          .then(async (response) =>
            await response.text() === "hello" ? performance.now() - due : patience
          )
          .catch((error) => signal.aborted ? patience : Promise.reject(error)),
      );
    }
    const times = (await Promise.all(calls)).slice(rate * warmUp, rate * (warmUp + seconds)).sort((
      a,
      b,
    ) => a - b);
    const inTime = times.filter((ms) => ms < patience).length;
    const p99 = times[Math.ceil(times.length * 0.99) - 1]!;
    return { rate: inTime / seconds, share: inTime / times.length, p99, slowest: times.at(-1)! };
  }));
}
