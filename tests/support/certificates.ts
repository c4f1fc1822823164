/** Throwaway X.509 certificates (RFC 5280), made with WebCrypto so that tests need no openssl. */

/** PEM strings. The server's certificate is valid for localhost and 127.0.0.1. */
export interface Certificates {
  ca: string;
  cert: string;
  key: string;
  clientCert: string;
  clientKey: string;
}

type Der = number[];

const DAY = 86_400_000;

function der(tag: number, ...parts: Der[]): Der {
  const body = parts.flat();
  const { length } = body;
  const size = length < 128
    ? [length]
    : length < 256
    ? [0x81, length]
    : [0x82, length >> 8, length];
  return [tag, ...size.map((byte) => byte & 0xff), ...body];
}

const sequence = (...parts: Der[]) => der(0x30, ...parts);
const ascii = (text: string) => [...new TextEncoder().encode(text)];
const oid = (hex: string) => der(0x06, hex.match(/../g)!.map((byte) => parseInt(byte, 16)));
const TRUE = der(0x01, [0xff]);
const ECDSA_SHA256 = sequence(oid("2a8648ce3d040302"));

function integer(bytes: Iterable<number>): Der {
  const digits = [...bytes];
  while (digits.length > 1 && digits[0] === 0) digits.shift();
  return der(0x02, digits[0]! & 0x80 ? [0, ...digits] : digits);
}

function name(commonName: string): Der {
  return sequence(der(0x31, sequence(oid("550403"), der(0x0c, ascii(commonName)))));
}

function time(at: number): Der {
  return der(0x17, ascii(new Date(at).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, "")));
}

const extension = (id: string, value: Der, critical = false) =>
  sequence(oid(id), critical ? TRUE : [], der(0x04, value));
const purpose = (id: string) => extension("551d25", sequence(oid(id)));

function pem(label: string, bytes: Iterable<number>): string {
  const lines = btoa(String.fromCharCode(...bytes)).match(/.{1,64}/g)!;
  return `-----BEGIN ${label}-----\n${lines.join("\n")}\n-----END ${label}-----\n`;
}

interface Issued {
  subject: Der;
  privateKey: CryptoKey;
  cert: string;
  key: string;
}

async function issue(commonName: string, extensions: Der[], issuer?: Issued): Promise<Issued> {
  const { subtle } = crypto;
  const curve = { name: "ECDSA", namedCurve: "P-256" };
  const { publicKey, privateKey } = await subtle.generateKey(curve, true, ["sign"]);
  const subject = name(commonName);
  const signed = sequence(
    der(0xa0, integer([2])),
    integer(crypto.getRandomValues(new Uint8Array(12))),
    ECDSA_SHA256,
    issuer?.subject ?? subject,
    sequence(time(Date.now() - DAY), time(Date.now() + 7 * DAY)),
    subject,
    [...new Uint8Array(await subtle.exportKey("spki", publicKey))],
    der(0xa3, sequence(...extensions)),
  );
  const algorithm = { name: "ECDSA", hash: "SHA-256" };
  const signer = issuer?.privateKey ?? privateKey;
  const raw = new Uint8Array(await subtle.sign(algorithm, signer, new Uint8Array(signed)));
  const signature = sequence(integer(raw.subarray(0, 32)), integer(raw.subarray(32)));
  const cert = pem("CERTIFICATE", sequence(signed, ECDSA_SHA256, der(0x03, [0], signature)));
  const key = pem("PRIVATE KEY", new Uint8Array(await subtle.exportKey("pkcs8", privateKey)));
  return { subject, privateKey, cert, key };
}

/** A new authority, with a server's and a client's certificate. No two calls trust each other. */
export async function certificates(): Promise<Certificates> {
  const ca = await issue(`Test CA ${crypto.randomUUID()}`, [
    extension("551d13", sequence(TRUE), true), // basicConstraints: a CA
    extension("551d0f", der(0x03, [1, 0x06]), true), // keyUsage: signs certificates
  ]);
  const names = sequence(der(0x82, ascii("localhost")), der(0x87, [127, 0, 0, 1]));
  const serverAuth = purpose("2b06010505070301");
  const server = await issue("localhost", [extension("551d11", names), serverAuth], ca);
  const client = await issue("client", [purpose("2b06010505070302")], ca);
  const { cert, key } = server;
  return { ca: ca.cert, cert, key, clientCert: client.cert, clientKey: client.key };
}
