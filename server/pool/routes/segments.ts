/** What can be told of a path's segment from its spelling alone. */

const NAME = /^[a-z._@][\w.@:-]{0,39}$/i;
const MANY_DIGITS = /(\d\D*){4}/;
/** Words in lower case or camel case with marks between them, or a version such as `v2`. */
const WORDS = /^(v\d\d?|[._]{0,2}[a-z]+(([._-][a-z]|[A-Z][a-z]{2}|By|Id|Of|To|In|Up|Me)[a-z]*)*)$/;
const UNSPOKEN = /[b-df-hj-np-tv-xz]{5}|[a-z]{16}/;

/** Whether it could be part of a route. Numbers, UUIDs and hashes could not. */
export function mayBeFixed(segment: string): boolean {
  return NAME.test(segment) && !MANY_DIGITS.test(segment);
}

/** Whether it reads as words, which an id or a token seldom does. */
export function isWords(segment: string): boolean {
  return WORDS.test(segment) && !UNSPOKEN.test(segment);
}
