/** PEM (RFC 7468) as people save, paste and join it. No message quotes it, since it may be a key. */
import { resolve } from "@std/path";
import { badOption } from "../../../pipeline/util/options.ts";
import { fileProblem } from "../failure.ts";
import { asciiText } from "../text_file.ts";

export type PemKind = "CERTIFICATE" | "PRIVATE KEY";

interface Block {
  label: string;
  /** Undefined if the block does not end. */
  body: string | undefined;
}

const BLOCK = /-----BEGIN ([A-Z\d ]+)-----((?:(?!-----BEGIN)[^])*?-----END \1-----)?/g;
const LABELS = {
  "CERTIFICATE": /^(X509 )?CERTIFICATE$/,
  "PRIVATE KEY": /^(RSA |EC )?PRIVATE KEY$/,
};

/** What a file holds in place of what is wanted, and what to do about it. */
const MISTAKES: [RegExp, string][] = [
  [/^OPENSSH/, "it is an SSH key; give the key that the certificate was made for"],
  [/REQUEST$/, "it is a request for a certificate; give what the authority sent back"],
  [/^PKCS7$/, "it is PKCS #7; convert it with openssl pkcs7 -print_certs"],
  [/^TRUSTED/, "it has OpenSSL's trust settings; remove them with openssl x509"],
  [/PUBLIC KEY$/, "it is a public key"],
  [/PRIVATE KEY$/, "it is a key; are the certificate and the key swapped?"],
  [/CERTIFICATE$/, "it is a certificate; give the file of its key"],
];

/**
 * The blocks of one kind in their strict form. `source` is the text itself or a path from `folder`,
 * and `name` is the flag or option that gave it.
 */
export function readPem(kind: PemKind, name: string, source: string, folder: string): string {
  if (typeof source !== "string") throw badOption(name, typeof source, "PEM, or a file's path");
  // What has several lines is not a path.
  const isText = /\n|-----/.test(source);
  const bad = (why: string) => new TypeError(`Invalid ${name}: ${isText ? "it" : source} ${why}`);
  const text = isText ? source : readText(name, source, folder);
  const blocks = blocksOf(text);
  const wanted = blocks.filter(({ label }) => LABELS[kind].test(label));
  const isEncrypted = ({ label, body = "" }: Block) => /ENCRYPTED/.test(label + body.slice(0, 40));
  if (kind === "PRIVATE KEY" && blocks.some(isEncrypted)) {
    throw bad("has a passphrase; save a copy without one: openssl pkey -in KEY -out NEW");
  }
  if (wanted.length === 0) throw bad(`holds no ${kind} block${mistakeIn(text, blocks)}`);
  return wanted.map(({ label, body }) => {
    if (body === undefined) throw bad(`is cut short: its ${label} has no END line`);
    const lines = base64Lines(body);
    if (!lines) throw bad(`has a ${label} that is not base64; copy it again`);
    const strict = label.replace("X509 ", "");
    return `-----BEGIN ${strict}-----\n${lines.join("\n")}\n-----END ${strict}-----\n`;
  }).join("");
}

function readText(name: string, path: string, folder: string): string {
  try {
    const bytes = Deno.readFileSync(resolve(folder, path));
    // DER begins with a sequence, whose length does not fit in one byte.
    return bytes[0] === 0x30 && bytes[1]! > 0x76 ? "\0" : asciiText(bytes);
  } catch (error) {
    throw new Error(`Cannot read ${path} (${name}): ${fileProblem(error)}`);
  }
}

function blocksOf(text: string): Block[] {
  // An environment variable or a JSON string has its line breaks written out.
  const plain = text.replace(/\\[rn]/g, "\n").replace(/[^\S\n]+/g, " ");
  return [...plain.matchAll(BLOCK)]
    .map(([, label, rest]) => ({ label: label!, body: rest?.replace(/-----END.*/, "") }));
}

function base64Lines(body: string): string[] | null {
  const digits = body.replace(/\s/g, "");
  const isWhole = /^[A-Za-z\d+/]+={0,2}$/.test(digits) && digits.length % 4 === 0;
  return isWhole ? digits.match(/.{1,64}/g) : null;
}

function mistakeIn(text: string, blocks: Block[]): string {
  if (text === "\0") {
    return ": it is binary, as DER and PKCS #12 are; convert it to PEM with openssl";
  }
  if (text.trim() === "") return ": it is empty";
  const known = MISTAKES.find(([pattern]) => blocks.some(({ label }) => pattern.test(label)));
  return known ? `: ${known[1]}` : "; give a PEM file, with its BEGIN and END lines";
}
