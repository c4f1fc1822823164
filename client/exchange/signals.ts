/**
 * One listener on a signal, however many exchanges share it, and none once they have ended. A
 * listener each would cost time in the square of their number, since EventTarget keeps a list.
 */

interface Abortable {
  abort(reason: unknown): void;
}

const followers = new WeakMap<AbortSignal, Set<Abortable>>();

function onAbort(this: AbortSignal): void {
  for (const follower of followers.get(this) ?? []) follower.abort(this.reason);
}

export function followSignal(signal: AbortSignal, follower: Abortable): void {
  let set = followers.get(signal);
  if (!set) followers.set(signal, set = new Set());
  if (set.size === 0) signal.addEventListener("abort", onAbort);
  set.add(follower);
}

export function unfollowSignal(signal: AbortSignal, follower: Abortable): void {
  const set = followers.get(signal);
  if (set?.delete(follower) && set.size === 0) signal.removeEventListener("abort", onAbort);
}
