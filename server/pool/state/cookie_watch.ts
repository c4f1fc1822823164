/**
 * Finds a cookie that only the Worker which set it knows.
 *
 * The sign is three answers to the same GET, one after another: the cookie's own Worker accepts it,
 * another refuses it, and its own accepts it again. A logout or an expiry gives only the first two.
 * Any other method may be a logout or a login, and starts the count anew.
 */
import { findHeader, type HeaderList, headerList } from "../../../pipeline/deno/peek.ts";
import { label } from "../../wire/log.ts";

/** A sample is enough. A cookie keeps its place this long, however many new ones are set. */
const MOST_COOKIES = 128;
const KEPT_MS = 60_000;
const MOST_URLS = 8;
const LONGEST_KEY = 8192;
/** What apps answer to a session that they do not know. */
const REFUSALS = [302, 303, 307, 400, 401, 403, 404, 419, 440];

interface Sample {
  readonly name: string;
  readonly owner: WeakRef<object>;
  readonly setAt: number;
  /** The requests that its own Worker has accepted, and how another has refused each since. */
  readonly accepted: Map<string, { how: string; at: number } | undefined>;
}

export interface Answered {
  readonly request: Request;
  readonly arrived: number;
  readonly worker: object | undefined;
}

export class CookieWatch {
  /** By `name=value`, oldest first. */
  readonly #samples = new Map<string, Sample>();
  readonly #found: (seen: string) => void;
  #fullUntil = 0;

  /** `found` is told what was seen, without the cookie's value. */
  constructor(found: (seen: string) => void) {
    this.#found = found;
  }

  answered(answered: Answered, status: number, headers: Readonly<HeaderList>): void {
    const setsCookie = findHeader(headers, "set-cookie") !== undefined;
    if (!setsCookie && this.#samples.size === 0) return;
    const set = setsCookie ? cookiesSet(headers) : [];
    const sent = findHeader(headerList(answered.request), "cookie");
    for (const pair of sent?.split(/; */) ?? []) {
      const sample = this.#samples.get(pair);
      if (!sample) continue;
      const isReplaced = set.some((other) => other !== pair && nameOf(other) === sample.name);
      this.#judge(sample, answered, status, isReplaced);
    }
    for (const pair of set) this.#keep(pair, answered);
  }

  #judge(sample: Sample, answered: Answered, status: number, isReplaced: boolean): void {
    const { request, arrived, worker } = answered;
    const { accepted } = sample;
    if (request.method !== "GET") return accepted.clear();
    const fields = headerList(request);
    const key = [
      request.url,
      ...["cookie", "authorization", "accept"].map((name) => findHeader(fields, name)),
    ].join("\n");
    const isOwner = sample.owner.deref() === worker;
    const isAccepted = (status < 300 || status === 304) && !isReplaced;
    const refusal = accepted.get(key);
    if (isOwner && isAccepted) {
      if (refusal && refusal.at < arrived) {
        this.#found(
          `The cookie ${JSON.stringify(sample.name.slice(0, 40))} got ${status} for ` +
            `${
              label(request).slice(0, 100)
            } from the Worker that set it, but ${refusal.how} from another`,
        );
      } else if (!refusal && accepted.size < MOST_URLS && key.length < LONGEST_KEY) {
        accepted.set(key, undefined);
      }
    } else if (isOwner || isAccepted) accepted.delete(key);
    else if (accepted.has(key) && (REFUSALS.includes(status) || status < 300)) {
      const how = status < 300 ? "a new one" : String(status);
      accepted.set(key, refusal ?? { how, at: performance.now() });
    }
  }

  #keep(pair: string, { worker, arrived }: Answered): void {
    if (arrived < this.#fullUntil || this.#samples.has(pair) || pair.length > LONGEST_KEY) return;
    if (this.#samples.size === MOST_COOKIES) {
      const [oldest, { setAt }] = this.#samples.entries().next().value!;
      this.#fullUntil = setAt + KEPT_MS;
      if (arrived < this.#fullUntil) return;
      this.#samples.delete(oldest);
    }
    const owner = new WeakRef(worker!);
    // A slice would keep the whole response's text alive.
    pair = structuredClone(pair);
    this.#samples.set(pair, { name: nameOf(pair), owner, setAt: arrived, accepted: new Map() });
  }
}

function cookiesSet(headers: Readonly<HeaderList>): string[] {
  return headers.filter(([name]) => name.toLowerCase() === "set-cookie")
    .map(([, value]) => value.split(";", 1)[0]!.trim());
}

/** Empty for a cookie that is all value. */
function nameOf(pair: string): string {
  return pair.slice(0, Math.max(pair.indexOf("="), 0));
}
