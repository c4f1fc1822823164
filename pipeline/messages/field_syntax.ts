/** The syntax of header fields (RFC 9110 §5). */

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

/** A part of `text` without spaces and tabs at its ends. `trim` would take Latin-1's 0xA0 too. */
export function trimSpace(text: string, start = 0, end: number = text.length): string {
  while (start < end && isSpace(text.charCodeAt(start))) start++;
  while (end > start && isSpace(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

export function isSpace(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** The members of a comma-separated value, in lower case. */
export function listOf(value: string): string[] {
  return value.toLowerCase().split(",").map((member) => trimSpace(member));
}

/** The Basic credentials in a URL, if it has any (RFC 7617). */
export function basicCredentials({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${btoa(percentDecode(`${username}:${password}`))}`;
}

/** The bytes that a part of a URL stands for, as Latin-1. They need not be UTF-8. */
export function percentDecode(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}
