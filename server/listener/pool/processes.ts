import { processEntry } from "../../entries.ts";
import type { ProcessBoot } from "../../wire/boot.ts";
import { type Frame, frame, Kind } from "../../wire/frame.ts";
import { type Duplex, StreamPort } from "../../wire/stream_port.ts";
import { packValue } from "../../wire/values.ts";
import type { Backend, Channel, ChannelEvents, Job, Pace } from "./channel.ts";
import { Line } from "./line.ts";
import { inheritedFlags, mainDirectory, narrowed } from "./launch.ts";
import type { PoolOptions } from "./options.ts";

interface Launch {
  args: string[];
  boot: Uint8Array;
}

/**
 * Deno subprocesses. They share no memory with the listener, so it hands each request to one that
 * has room, which gives it back unless its Worker takes it promptly.
 */
export class Processes<J extends Job> implements Backend<J> {
  // Starting takes a core, which would make the others look slow.
  readonly pace: Pace = {
    start: 100,
    slow: 4,
    atOnce: Math.ceil(navigator.hardwareConcurrency / 2),
  };
  readonly #launch: Launch;
  readonly #children = new Set<Child<J>>();
  readonly #queue = new Line<J>();
  /** Older than all in the queue. */
  readonly #returned = new Line<J>();

  constructor({ settings, maxMemory, denoArgs }: PoolOptions) {
    const heap = maxMemory < Infinity ? [`--v8-flags=--max-old-space-size=${maxMemory}`] : [];
    const flags = ["--unstable-worker-options", ...inheritedFlags()]
      .filter((flag, at) => at === 0 || flag !== "--unstable-worker-options");
    const source = `import ${JSON.stringify(processEntry())}`;
    const permissions = narrowed(settings.permissions);
    const boot: ProcessBoot = {
      settings: { ...settings, permissions },
      cwd: Deno.cwd(),
      maxMemory,
    };
    this.#launch = {
      args: ["eval", "--quiet", ...flags, ...heap, ...denoArgs, source],
      boot: packValue(boot),
    };
  }

  start(events: ChannelEvents<J>): Channel {
    const child: Child<J> = new Child(this.#launch, events, {
      returned: (job) => this.#returned.add(job),
      changed: () => this.wake(),
      gone: () => this.#children.delete(child),
    });
    this.#children.add(child);
    return child;
  }

  offer(job: J): void {
    this.#queue.add(job);
    this.wake();
  }

  withdraw(job: J): boolean {
    if (this.#queue.delete(job) || this.#returned.delete(job)) return true;
    for (const child of this.#children) child.claim(job.head.id);
    return false;
  }

  sync(): void {}

  wake(): void {
    while (this.#returned.size + this.#queue.size > 0) {
      let best: Child<J> | undefined;
      for (const child of this.#children) if (child.room > (best?.room ?? 0)) best = child;
      if (!best) return;
      best.offer(this.#returned.shift() ?? this.#queue.shift()!);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#children].map((child) => (child.stop(), child.ended)));
  }
}

interface Parent<J> {
  returned(job: J): void;
  changed(): void;
  gone(): void;
}

class Child<J extends Job> implements Channel {
  pulse = 0;
  readonly ended: Promise<void>;
  readonly #events: ChannelEvents<J>;
  readonly #parent: Parent<J>;
  readonly #port: StreamPort;
  readonly #kill: () => void;
  readonly #offered = new Map<number, J>();
  #paused = false;
  #reason: string | undefined;

  constructor({ args, boot }: Launch, events: ChannelEvents<J>, parent: Parent<J>) {
    this.#events = events;
    this.#parent = parent;
    // The wire has a descriptor of its own, so nothing that the app prints can disturb it.
    const child = process.getBuiltinModule("node:child_process").spawn(Deno.execPath(), args, {
      cwd: mainDirectory(),
      stdio: ["ignore", "inherit", "inherit", "pipe"],
    });
    const socket = child.stdio?.[3] as Duplex | undefined;
    const exit = new Promise<string>((resolve) => {
      child.on("error", (error) => resolve(error.message));
      child.on(
        "exit",
        (code, signal) => resolve(signal ? `signal ${signal}` : `exit code ${code}`),
      );
    });
    if (!socket || child.pid === undefined) throw new Error(`Cannot run ${Deno.execPath()}`);
    this.#kill = () => void child.kill("SIGKILL");
    this.#port = new StreamPort(socket, (frame) => this.#receive(frame), (error) => {
      this.#reason ??= String(error);
      this.stop();
    });
    this.send(frame(Kind.Boot, 0, { bytes: boot }));
    const closed = new Promise((resolve) => socket.on("close", resolve));
    this.ended = exit.then(async (status) => {
      this.#paused = true;
      // Its last frames come first, but a process that the app started may keep the socket open.
      const timer = setTimeout(() => socket.destroy(), 100);
      await closed;
      clearTimeout(timer);
      // These may have run, so they must not run again.
      for (const id of this.#offered.keys()) this.claim(id);
      parent.gone();
      events.exited(this.#reason ?? status);
    });
  }

  get room(): number {
    return this.#paused || this.#reason !== undefined ? 0 : this.#events.room - this.#offered.size;
  }

  get idle(): boolean {
    return this.room > 0;
  }

  offer(job: J): void {
    this.#offered.set(job.head.id, job);
    this.send(job.head);
  }

  /** Counts an offered job as the Worker's. */
  claim(id: number): void {
    const job = this.#offered.get(id);
    if (!job) return;
    this.#offered.delete(id);
    this.pulse++;
    this.#events.claimed(job);
  }

  send(frame: Frame): void {
    this.#port.send(frame);
  }

  stop(): void {
    this.#reason ??= "it was stopped";
    this.#kill();
  }

  #receive(received: Frame): void {
    switch (received.kind) {
      case Kind.Claimed:
        return this.claim(received.id);
      case Kind.Returned:
        this.#paused = true;
        this.#giveBack(received.id);
        break;
      case Kind.Resume:
        this.#paused = false;
        break;
      case Kind.Exited:
        this.#reason ??= received.text;
        for (const id of this.#offered.keys()) this.#giveBack(id);
        this.stop();
        break;
      case Kind.Retire:
        // It may be stopped before it has returned these itself.
        for (const id of this.#offered.keys()) this.#giveBack(id);
        this.#events.receive(received);
        break;
      default:
        this.#events.receive(received);
    }
    this.#parent.changed();
  }

  #giveBack(id: number): void {
    const job = this.#offered.get(id);
    if (!job) return this.#events.receive(frame(Kind.Done, id));
    this.#offered.delete(id);
    this.#parent.returned(job);
  }
}
