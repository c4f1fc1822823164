import { describe, type Logger } from "../../wire/log.ts";
import type { StateSign } from "../../wire/sign.ts";
import { CookieWatch } from "./cookie_watch.ts";

/** Most are files, and an app may write any number. The oldest is forgotten. */
const MOST_SUBJECTS = 1000;
const LONGEST_SUBJECT = 300;

const SINGLE = 'one copy with --isolation single (isolation: "single")';
const SESSIONS = `Run ${SINGLE}, keep each client on one Worker with --isolation shared ` +
  "--affinity cookie, or keep the sessions in a database";

const WARNINGS: Record<StateSign[0] | "cookie", (subject: string) => string> = {
  file: (path) =>
    `Two Workers have each written ${path} anew. Each has its own copy of the app, so one may ` +
    `undo what the other saved. Run ${SINGLE}, or keep the data in a database`,
  timer: (place) =>
    `The timer set at ${place} goes on firing in each Worker, so its work is done more than once. ` +
    `Move it to the module that jobs names in bulkhead.config.ts, or run ${SINGLE}. If it only ` +
    "looks after its own Worker, unref() it",
  sessions: (library) =>
    `${library} keeps its sessions in memory, so each Worker has its own, and users lose their ` +
    `logins. ${SESSIONS}`,
  cookie: (seen) => `${seen}, so the app seems to keep its sessions in memory. ${SESSIONS}`,
  pages: (framework) =>
    `${framework} keeps its page cache in each Worker's memory, so after a revalidation the other ` +
    `Workers go on serving the old page. If the app revalidates on demand, run ${SINGLE}, or ` +
    "give it a cacheHandler that the Workers share",
};

/** Tells the owner, once for each kind, of signs that an app goes wrong with more than one copy. */
export class StateSigns {
  /** What has been said, by kind. */
  readonly warnings = new Map<string, string>();
  /** Undefined where there is nothing to learn from cookies, or no more. */
  cookies: CookieWatch | undefined;
  readonly #logger: Logger;
  readonly #keepsClients: boolean;
  /** The first Worker to report each sign. */
  readonly #witnesses = new Map<string, WeakRef<object>>();
  readonly #hasCopies: boolean;

  /** With `keepsClients`, a client comes back to the Worker that has its session. */
  constructor(logger: Logger, hasCopies: boolean, keepsClients: boolean) {
    this.#logger = logger;
    this.#hasCopies = hasCopies;
    this.#keepsClients = keepsClients;
    if (hasCopies) this.cookies = new CookieWatch((seen) => this.#warn("cookie", seen));
  }

  reported(worker: object, [kind, subject]: StateSign): void {
    if (!this.#hasCopies || (kind === "sessions" && this.#keepsClients)) return;
    const key = `${kind} ${subject}`;
    const first = this.#witnesses.get(key);
    if (first) return first.deref() === worker ? undefined : this.#warn(kind, subject);
    this.#witnesses.set(key, new WeakRef(worker));
    if (this.#witnesses.size <= MOST_SUBJECTS) return;
    this.#witnesses.delete(this.#witnesses.keys().next().value!);
  }

  #warn(kind: keyof typeof WARNINGS, subject: string): void {
    // These two are signs of one thing.
    const topic = kind === "cookie" ? "sessions" : kind;
    if (this.warnings.has(topic)) return;
    if (topic === "sessions") this.cookies = undefined;
    const text = WARNINGS[kind](describe(subject.slice(-LONGEST_SUBJECT)));
    this.warnings.set(topic, text);
    this.#logger.warn(text);
  }
}
