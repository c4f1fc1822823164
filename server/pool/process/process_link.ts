import { type Frame, frame, Kind } from "../../wire/frames/frame.ts";
import { type NodeSocket, StreamPort } from "../../wire/frames/stream_port.ts";
import type { Job, WorkerLink, WorkerLinkEvents } from "../backend.ts";
import type { Launch } from "./launch.ts";

interface Parent<J> {
  returned(job: J): void;
  changed(): void;
  gone(): void;
}

/** One subprocess, and the socket that leads to it. */
export class ProcessLink<J extends Job> implements WorkerLink {
  pulse = 0;
  running = 0;
  readonly ended: Promise<void>;
  readonly #events: WorkerLinkEvents<J>;
  readonly #parent: Parent<J>;
  readonly #port: StreamPort;
  readonly #kill: () => void;
  readonly #offered = new Map<number, J>();
  #paused = false;
  #reason: string | undefined;

  constructor({ args, cwd, source, boot }: Launch, events: WorkerLinkEvents<J>, parent: Parent<J>) {
    this.#events = events;
    this.#parent = parent;
    // The wire has a descriptor of its own, so nothing that the app prints can disturb it.
    const child = process.getBuiltinModule("node:child_process").spawn(Deno.execPath(), args, {
      cwd,
      stdio: ["pipe", "inherit", "inherit", "pipe"],
    });
    const socket = child.stdio?.[3] as NodeSocket | undefined;
    const exit = new Promise<string>((resolve) => {
      child.on("error", (error) => resolve(error.message));
      child.on(
        "exit",
        (code, signal) => resolve(signal ? `signal ${signal}` : `exit code ${code}`),
      );
    });
    if (!socket || child.pid === undefined) throw new Error(`Cannot run ${Deno.execPath()}`);
    child.stdin!.on("error", () => {}).end(source);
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
        this.running = received.value;
        this.#giveBack(received.id);
        break;
      case Kind.Resume:
        this.#paused = false;
        this.running = 0;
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
