// Drives the real policy with modelled Workers and clients, and checks its invariants at each step.
import { assert, assertEquals } from "@std/assert";
import { laneOptions, limitsOf } from "../../../../server/pool/lane_options.ts";
import { checkOptions } from "../../../../server/pool/options.ts";
import { LaneChoice } from "../../../../server/pool/policy/lane_choice.ts";
import { Policy } from "../../../../server/pool/policy/policy.ts";
import { RouteQueue, Ticket } from "../../../../server/pool/policy/route_queue.ts";
import { Seat } from "../../../../server/pool/policy/staffing.ts";
import { ModelWorker, START } from "./machine.ts";

/** What server/pool/lane.ts is to real Workers. */
class ModelLane {
  workers = new Map();
  standing = [];
  lookAt = 0;

  constructor(world, options) {
    Object.assign(this, { world, options, name: options.lane, random: world.random });
    this.shared = options.settings.shared;
    this.capacity = options.settings.capacity;
    this.policy = new Policy({ ...limitsOf(options), cores: world.cores }, {
      cpu: () => world.cpu,
      // Until one has loaded, a Worker is taken to cost far more than it does.
      affordable: () => {
        const left = world.memoryFor - world.workers;
        return this.policy.staffing.count.serving > 0 ? left : Math.min(left, world.guessFor - 1);
      },
    });
  }

  offer(request) {
    request.lane = this;
    request.ticket = new Ticket(request, request.route.queues[this.name], request.arrived);
    const passes = this.policy.arrived(request.ticket);
    if (passes) this.standing.push(request);
    this.lookAt = Math.min(this.lookAt, this.world.now + (passes ? 2 : 0));
  }

  withdraw(request) {
    if (this.policy.isPassed(request.ticket)) {
      this.standing.splice(this.standing.indexOf(request), 1);
    }
    this.policy.withdrawn(request.ticket);
  }

  claim(worker) {
    const request = this.standing.shift();
    const { route, ticket } = request;
    assert(worker.seat.state === "serving" && !request.worker, "A request runs once");
    route.reordered ||= ticket.route.overloaded || route.lane !== undefined && route.lane !== this;
    assert(route.reordered || request.id > route.lastId, "Without overload, the oldest goes first");
    route.lastId = request.id;
    route.lane = this;
    request.worker = worker;
    this.policy.claimed(ticket, worker.seat, this.world.now);
    if (this.policy.rations) this.lookAt = 0;
    return request;
  }

  waits(request, time) {
    this.policy.waits(request.ticket, request.cpu, time);
    this.lookAt = 0;
  }

  blocked(worker, { route, ticket, steps: [[, , ms]] }) {
    if (this.policy.forgives(worker.seat, ticket.route, ms)) return;
    if (route.choice.blocked(ms, 1, this.world.now)) this.world.moved(route);
  }

  ended(request, cost) {
    request.ticket.cost = cost;
    this.policy.ended(request.ticket, request.worker.seat, this.world.now);
    if (cost || this.policy.rations) this.lookAt = 0;
    this.world.settle(request, "answered");
  }

  loaded({ seat }) {
    const { load } = this.world;
    this.policy.staffing.cost = { cpu: load + START.boot + START.stall, app: load };
    this.policy.staffing.changed(seat, "serving", this.world.now);
    this.lookAt = 0;
  }

  review(now) {
    const { world, policy, policy: { staffing } } = this;
    for (const { seat, busySince, ready: [running] } of this.workers.values()) {
      seat.busyFor = busySince && now - busySince;
      const stalls = this.shared && running && seat.busyFor > policy.stallAfter;
      if (stalls && running.route.choice.condemn(now)) world.moved(running.route);
    }
    const { recall, pass, start, retire, lookAt } = policy.decide(now);
    for (const ticket of recall) {
      this.standing.splice(this.standing.lastIndexOf(ticket.request), 1);
      policy.recalled(ticket);
    }
    this.standing.push(...pass.map(({ request }) => request));
    for (const seat of retire) {
      assertEquals(seat.load, 0, "Only an idle Worker is retired");
      staffing.changed(seat, "gone", now);
      this.workers.delete(seat);
      world.workers--;
    }
    this.lookAt = recall.length > 0 ? 0 : lookAt;
    if (!start) return;
    if (start === "here") world.stalledUntil = now + START.stall;
    const seat = new Seat();
    staffing.started(seat, Math.max(now, world.stalledUntil));
    const notBefore = now + (start === "here" ? START.stall : START.aside);
    this.workers.set(seat, new ModelWorker(this, seat, world.load + START.boot, notBefore));
    world.mostWorkers = Math.max(world.mostWorkers, ++world.workers);
    assert(staffing.active <= this.options.max + this.options.reserve, "max is a cap");
    assert(world.workers <= Math.max(world.memoryFor, world.lanes.length), "Memory is a cap");
  }
}

/** A pool on `cores` cores, of an app that takes `load` ms of CPU to load. Times are milliseconds. */
export class World {
  now = 0;
  cpu = 0;
  workers = 0;
  mostWorkers = 0;
  stalledUntil = 0;
  #sources = [];
  #open = new Set();
  #unread = [];
  #lastId = 0;

  constructor({ cores, load = 30, memoryFor = Infinity, guessFor = Infinity, seed = 1, ...given }) {
    this.random = () => (seed = seed * 48271 % 2147483647) / 2147483647;
    Object.assign(this, { cores, load, memoryFor, guessFor, step: cores > 2 ? 1 : 0.5 });
    const min = given.isolation === "auto" ? 3 : Math.min(Math.max(cores, 2), 8, given.max ?? 8);
    this.lanes = laneOptions(checkOptions("app.ts", { min, ...given }))
      .map((options) => new ModelLane(this, options));
    while (this.lanes.some(({ policy }) => !policy.staffing.warm)) this.#tick();
  }

  /** See `stepsOf` for the model. With `yields`, its CPU time is in pieces too short to be blocks. */
  route(model = {}) {
    const queues = { shared: new RouteQueue(), exclusive: new RouteQueue() };
    return { ...model, queues, choice: new LaneChoice(false), lastId: 0, requests: [] };
  }

  /** One request. Its client leaves after `patience`; `own` overrides the route's model. */
  send(route, { patience = Infinity, own, then } = {}) {
    const id = ++this.#lastId;
    // No two come at quite the same moment.
    const request = { id, route, arrived: this.now + id * 1e-9, patience, own, then };
    route.requests.push(request);
    this.#unread.push(request);
    return request;
  }

  /** Requests at random moments, `rate` a second on average, however slowly they are answered. */
  offer(route, rate, { patience = 1000, lasting = Infinity } = {}) {
    const until = this.now + lasting;
    let due = this.now;
    this.#sources.push(() => {
      for (; due <= Math.min(this.now, until); due += Math.log(1 / this.random()) * 1000 / rate) {
        this.send(route, { patience });
      }
    });
  }

  /** Clients that each ask again as soon as they have an answer, or have given up. */
  clients(route, count, patience = Infinity) {
    const ask = () => this.send(route, { patience, then: ask });
    while (count--) ask();
  }

  /** Returns when it began. */
  run(ms) {
    const from = this.now;
    while (this.now < from + ms) this.#tick();
    return from;
  }

  settle(request, outcome) {
    if (request.outcome) return;
    Object.assign(request, { outcome, took: this.now - request.arrived });
    this.#open.delete(request);
    request.then?.();
  }

  moved(route) {
    const [shared, exclusive] = this.lanes;
    if (!exclusive) return;
    for (const request of route.requests) {
      if (request.lane !== shared || request.worker || request.outcome) continue;
      shared.withdraw(request);
      exclusive.offer(request);
    }
  }

  #tick() {
    const { step, lanes } = this;
    const now = this.now += step;
    for (const source of this.#sources) source();
    const listens = now >= this.stalledUntil;
    if (listens) this.#listen(now);
    const all = [];
    for (const { workers } of lanes) for (const worker of workers.values()) all.push(worker);
    const running = all.filter((worker) => worker.computes(now)).length + (listens ? 0 : 1);
    this.cpu += Math.min(running, this.cores) * step;
    for (const worker of all) worker.run(now, step, Math.min(this.cores / running, 1));
  }

  #listen(now) {
    for (const request of this.#unread.splice(0)) {
      const { choice } = request.route;
      choice.arrived();
      if (request.patience < Infinity) this.#open.add(request);
      this.lanes.at(choice.lane(0) === "shared" ? 0 : -1).offer(request);
    }
    // Clients leave by timers, which are not exact either.
    for (const request of now % 25 < this.step ? this.#open : []) {
      if (now - request.arrived < request.patience) continue;
      request.lane.policy.lost(request.ticket, "left", now);
      if (!request.worker) request.lane.withdraw(request);
      this.settle(request, "left");
    }
    for (const lane of this.lanes) if (now >= lane.lookAt) lane.review(now);
  }
}

/** What became of the requests of a route that came between two moments. */
export function figures({ requests }, from, to) {
  const sent = requests.filter(({ arrived }) => arrived >= from && arrived < to);
  const times = sent.map(({ outcome, took }) => outcome === "answered" ? took : Infinity)
    .sort((a, b) => a - b);
  const answered = times.filter((ms) => ms < Infinity).length;
  return {
    share: answered / sent.length,
    rate: answered * 1000 / (to - from),
    p99: times[Math.ceil(times.length * 0.99) - 1],
    slowest: times.at(-1),
  };
}
