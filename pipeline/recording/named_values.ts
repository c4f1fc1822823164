/** Finds the values in a URL or a body that stand under a credential's name. */
import { type Cut, endOfJson, JSON_STRING } from "./blanks.ts";
import { percentDecode } from "./exchange.ts";
import type { Names } from "./names.ts";

export interface NamedValue extends Cut {
  /** Set if the name may be no credential's after all. */
  name?: string;
  /** For a JSON object or array: the strings and numbers in it. */
  members?: NamedValue[];
}

const USER_INFO = /(?<=:\/\/)[^\s/?#@"<>]*:([^\s/?#@"<>]+)(?=@)/dg;
const PARAMETER = /(?<=^|[?&#]|&amp;|\\u0026)([\w.%[\]-]+)=([^&#\s"<>\\]+)/dg;
// It does not follow the strings from the start: once escapes are undone, they no longer pair up.
const JSON_NAME = /"(?=([^"\\\n]{1,500})("\s*:\s*))/g;
const JSON_SCALAR = new RegExp(String.raw`${JSON_STRING}(\s*:)?|-?\d[\d.eE+-]*`, "g");
const FORM_PART = /; name="([^"\r\n]*)"(?:[^\r\n]*\r\n){1,3}?\r\n(.*?)(?=\r\n--BOUNDARY)/dgs;
const XML_TAG = /<((?:\w+:)?([\w.-]+))(?: [^<>]*)?(?<!\/)>/g;
const XML_TEXT = /<!\[CDATA\[(.+?)\]\]>|<[^<>]*>|([^<]+)/dgs;
const XML_ATTRIBUTE = /\s([\w.:-]+)=(?:"([^"<>\n]+)"|'([^'<>\n]+)')/dg;

export function* namedValues(text: string, names: Names): Generator<NamedValue> {
  for (const match of text.matchAll(USER_INFO)) yield lastGroup(match);
  for (const match of text.matchAll(PARAMETER)) {
    const name = percentDecode(match[1]!);
    if (names.isSecretField(name, true)) yield { ...lastGroup(match), name };
  }
  for (const match of text.matchAll(FORM_PART)) {
    if (names.isSecretField(match[1]!)) yield lastGroup(match);
  }
  yield* jsonValues(text, names);
  yield* xmlValues(text, names);
}

function lastGroup({ indices }: RegExpExecArray, offset = 0): Cut {
  const [start, end] = indices!.findLast(Boolean)!;
  return { start: offset + start, end: offset + end };
}

function* jsonValues(text: string, names: Names): Generator<NamedValue> {
  for (const { 1: name = "", 2: colon = "", index } of text.matchAll(JSON_NAME)) {
    if (!names.isSecret(name)) continue;
    const start = index + 1 + name.length + colon.length;
    const end = endOfJson(text, start);
    const value = text.slice(start, end);
    if (value === "" || (/^(true|false)$/.test(value) && !names.isGiven(name))) continue;
    if (!/^[[{]/.test(value)) yield { start, end, isJson: true };
    else if (!value.includes("{") || names.isSecretGroup(name)) {
      // A member such as `"brand": "mastercard"` may well stand elsewhere by chance.
      const shared = { isJson: true, name: value[0] === "{" ? "" : name };
      const members = [...value.matchAll(JSON_SCALAR)].filter(([, isName]) => !isName)
        .map(({ 0: { length }, index }) => ({
          ...shared,
          start: start + index,
          end: start + index + length,
        }));
      yield { start, end, isJson: true, members };
    }
  }
}

function* xmlValues(text: string, names: Names): Generator<NamedValue> {
  for (const match of text.matchAll(XML_ATTRIBUTE)) {
    if (names.isSecret(match[1]!)) yield lastGroup(match);
  }
  for (const { 0: tag, 1: full, 2: name = "", index } of text.matchAll(XML_TAG)) {
    if (!names.isSecret(name)) continue;
    const start = index + tag.length;
    const content = text.slice(start, Math.max(text.indexOf(`</${full}>`, start), start));
    const isGroup = /<\w/.test(content);
    if (isGroup && !names.isSecretGroup(name)) continue;
    for (const match of content.matchAll(XML_TEXT)) {
      if (!(match[1] ?? match[2])?.trim()) continue;
      yield { ...lastGroup(match, start), name: isGroup ? "" : name };
    }
  }
}
