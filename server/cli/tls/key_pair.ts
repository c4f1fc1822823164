import type { X509Certificate } from "node:crypto";
import type { KeyPair } from "../../../pipeline/deno/renewable_tls.ts";
import { failureText } from "../failure.ts";

const blocksOf = (pem: string): string[] => pem.split(/(?=-----BEGIN)/);

/**
 * Checks that the key belongs to one of the certificates, and orders them as TLS asks: that one
 * first, and each issuer after what it signed (RFC 8446 §4.4.2). Both are strict PEM.
 */
export function matchPair({ cert, key }: KeyPair): KeyPair {
  const { createPrivateKey, createPublicKey, X509Certificate } = process
    .getBuiltinModule("node:crypto");
  const rest = [...new Set(blocksOf(cert))].map((pem, at) =>
    parsing(`certificate ${at + 1} of --cert`, () => ({ pem, x509: new X509Certificate(pem) }))
  );
  const publicKeys = new Map(
    blocksOf(key).map((pem) =>
      parsing("--key", () => [publicText(createPublicKey(createPrivateKey(pem))), pem] as const)
    ),
  );
  const keyOf = (x509: X509Certificate) => {
    try {
      return publicKeys.get(publicText(x509.publicKey));
    } catch {
      // An issuer may have a kind of key that only clients need to know.
      return undefined;
    }
  };
  // A renewed certificate may have been added to the file of the old one.
  const [own, ...older] = rest.filter(({ x509 }) => keyOf(x509))
    .sort((a, b) => Date.parse(b.x509.validTo) - Date.parse(a.x509.validTo));
  if (!own) {
    throw new Error("Cannot use --cert with --key: the key is another's; give a matching pair");
  }
  const left = new Set(rest.filter((one) => one !== own && !older.includes(one)));
  const chain = [own];
  for (const { x509 } of chain) {
    const issuer = [...left].find((other) => other.x509.subject === x509.issuer);
    if (issuer && left.delete(issuer)) chain.push(issuer);
  }
  return { cert: [...chain, ...left].map(({ pem }) => pem).join(""), key: keyOf(own.x509)! };
}

/** Why clients will refuse the first certificate today, if they will. */
export function dateProblem(cert: string): string | undefined {
  const { X509Certificate } = process.getBuiltinModule("node:crypto");
  const { validFrom, validTo } = new X509Certificate(blocksOf(cert)[0]!);
  const [from, to] = [new Date(validFrom), new Date(validTo)];
  if (+to < Date.now()) return `The certificate expired at ${to.toISOString()}: renew it`;
  if (+from > Date.now()) return `The certificate is not valid before ${from.toISOString()}`;
  return undefined;
}

function publicText(key: X509Certificate["publicKey"]): string {
  return key.export({ type: "spki", format: "der" }).toString("base64");
}

function parsing<T>(what: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    const cause = failureText(error);
    throw new Error(`Cannot read ${what}: it is damaged, or of a kind that Deno lacks (${cause})`);
  }
}
