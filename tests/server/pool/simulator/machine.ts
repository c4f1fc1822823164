// Workers that share cores, as a model. Each thread that can run gets an equal part of them.
import { AHEAD_MS, NOTICE_MS, QUICK_MS } from "../../../../server/pool/policy/constants.ts";

/** What Deno takes: to boot a thread, of the thread that starts it, and before a Worker's child runs. */
export const START = { boot: 40, stall: 30, aside: 500 };

/**
 * A request's steps. A route gives, in ms: `before` (an await), `cpu`, `sleep` (blocked, using no core)
 * and `wait` (an await). A Worker's first request of it takes `first` more, and its next ones up to
 * `cold` times as long, which wears off over `warming` requests.
 */
function stepsOf(route, served, random) {
  const { before, cpu = 0.05, sleep, wait, first = 0, cold = 1, warming = 1 } = route;
  const factor = (1 + (cold - 1) * Math.exp(-served / warming)) * (0.9 + 0.2 * random());
  const work = cpu * factor + (served === 0 ? first : 0);
  return Object.entries({ before, cpu: work, sleep, wait }).filter(([, ms]) => ms);
}

export class ModelWorker {
  /** Requests whose next step needs the thread, and those in an await. */
  ready = [];
  awaiting = new Set();
  load = 0;
  isAsleep = false;
  served = new Map();
  busySince: number | undefined;

  constructor(lane, seat, boot, notBefore) {
    Object.assign(this, { lane, seat, boot, notBefore });
  }

  computes(now) {
    return this.boot > 0 ? now >= this.notBefore : this.ready[0]?.steps[0][0] === "cpu";
  }

  /** Lets `step` ms pass, of which it has a core for the share `speed`. */
  run(now, step, speed) {
    const { lane } = this;
    if (this.boot > 0) {
      if (now >= this.notBefore && (this.boot -= step * speed) <= 0) lane.loaded(this);
      return;
    }
    for (const request of this.awaiting) {
      if (now >= request.resumes) this.awaiting.delete(request) && this.#advance(request, now);
      else if (!lane.shared && !request.told && now - request.began > NOTICE_MS) {
        request.told = true;
        if (request.cpu < request.time / 2 + NOTICE_MS / 2) {
          lane.waits(request, now - request.began);
        }
      }
    }
    for (let left = step; left > 0;) {
      if (this.ready.length === 0 && !this.#claim(now)) break;
      const [request] = this.ready;
      if (!request) continue;
      const [kind, ms] = request.steps[0];
      const rate = kind === "cpu" ? speed : 1;
      const done = Math.min(ms, left * rate);
      left -= done / rate;
      request.held += done / rate;
      request.time += done;
      if (kind === "cpu") request.cpu += done;
      if (done < ms) {
        request.steps[0][1] -= done;
        break;
      }
      this.ready.shift();
      if (request.steps[0][2] > 10 && !request.route.yields) lane.blocked(this, request);
      this.#advance(request, now);
    }
    const canTake = this.ready.length === 0 && this.load < lane.capacity;
    this.busySince = canTake ? undefined : this.busySince ?? now;
  }

  /** One turn of its event loop. */
  #claim(now) {
    const { lane } = this;
    let work = 0;
    // A Worker that has gone to sleep is not woken for requests on standby.
    const isWoken = lane.standing.some(({ ticket }) => lane.policy.wakeFor(ticket) !== "none");
    if (this.isAsleep && !isWoken) return false;
    this.isAsleep = this.load < lane.capacity && lane.standing.length === 0;
    while (work < AHEAD_MS && this.load < lane.capacity && lane.standing.length > 0) {
      const request = lane.claim(this);
      const served = this.served.get(request.route) ?? 0;
      this.served.set(request.route, served + 1);
      const steps = stepsOf({ ...request.route, ...request.own }, served, lane.random);
      Object.assign(request, { began: now, cpu: 0, time: 0, held: 0 });
      request.steps = [[], ...steps.map(([kind, ms]) => [kind, ms, ms])];
      work += request.route.cpu ?? 0.15;
      this.load++;
      this.busySince = undefined;
      this.#advance(request, now);
    }
    return work > 0;
  }

  #advance(request, now) {
    request.steps.shift();
    const [kind, ms] = request.steps[0] ?? [];
    if (kind === "cpu" || kind === "sleep") return this.ready.push(request);
    if (kind) {
      request.resumes = now + ms;
      if (ms < Infinity) request.time += ms;
      return this.awaiting.add(request);
    }
    this.load--;
    const { cpu, time, held } = request;
    const cost = this.lane.shared ? { cpu: held, time: held } : { cpu, time };
    this.lane.ended(request, cost.time < QUICK_MS ? undefined : cost);
  }
}
