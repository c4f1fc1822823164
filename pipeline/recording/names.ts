/** Which names of headers, parameters and fields stand before a credential. */

// These test a name that has been put into lower-case words with hyphens.
const SECRET =
  /(^|-)(auth|authorization|authentication|assertion|cookie|credentials?|jwt|otp|pass|passphrase|passwd|pwd|session|sid|sig|signature|verifier)$|(token|secret|password|sess(ion)?-?id|(api|access|account|app|auth|license|private|secret|session|subscription)-?key)$/;
const CURSOR = /(page|next|continuation|sync)-?token$/;
// In a body, a bare "key" is mostly data.
const KEY = /(^|-)(?<!idempotency-)key$/;
// So is an object with one of these names. Its members are judged by their own.
const RECORD = /(^|-)(auth|authorization|authentication|session)$/;

export class Names {
  readonly #given: string[];
  readonly #kept: string[];
  /** A long body repeats a few names many times. */
  readonly #words = new Map<string, string>();

  /** `given` are further names to remove, and `kept` are names to leave alone. */
  constructor(given: readonly string[], kept: readonly string[]) {
    this.#given = given.map(wordsOf);
    this.#kept = kept.map(wordsOf);
  }

  isKept(name: string): boolean {
    return this.#kept.includes(wordsOf(name));
  }

  /** Whether the user has named it, and it is no guess. */
  isGiven(name: string): boolean {
    return !this.isKept(name) && this.#given.includes(wordsOf(name));
  }

  /** With `keys`, as for a header or a parameter, a bare "key" counts too. */
  isSecret(name: string, keys = false): boolean {
    const words = this.#words.get(name) ?? wordsOf(name);
    this.#words.set(name, words);
    if (this.#kept.includes(words)) return false;
    return this.#given.includes(words) ||
      (SECRET.test(words) && !CURSOR.test(words) && words !== "access-control-allow-credentials") ||
      (keys && KEY.test(words));
  }

  /** Whether all that an object or an element with this name holds is secret. */
  isSecretGroup(name: string): boolean {
    return this.isGiven(name) || (this.isSecret(name) && !RECORD.test(wordsOf(name)));
  }

  /** A form spells the members of an object as `card[number]` or `card.number`. */
  isSecretField(name: string, keys = false): boolean {
    if (this.isKept(name)) return false;
    const steps = name.split(/[[\].]+/).filter(Boolean);
    return this.isSecret(name, keys) || this.isGiven(steps.pop() ?? "") ||
      steps.some((step) => this.isSecretGroup(step));
  }
}

/** `"clientSecret"`, `client_secret` and `Client-Secret` all give `client-secret`. */
function wordsOf(name: string): string {
  return name.replace(/(?<=[a-z\d])(?=[A-Z])/g, "-").toLowerCase().match(/[a-z\d\x80-\uffff]+/g)
    ?.join("-") ?? "";
}
