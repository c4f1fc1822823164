import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { matchPair } from "../../../server/cli/tls/key_pair.ts";
import { readPem } from "../../../server/cli/tls/pem.ts";
import { certificates } from "../../support/certificates.ts";
import { answering, eventually, load, LOCAL, project, serving, text } from "./util.ts";
import { allOr } from "../../support/matrix.ts";

const [first, second] = await Promise.all([certificates(), certificates()]);
const utf16 = (text: string) =>
  new Uint8Array(Uint16Array.from(`\uFEFF${text}`, (char) => char.charCodeAt(0)).buffer);

/** One request on a connection of its own, by a client that trusts only `caCerts`. */
async function fresh(url: string, ...caCerts: string[]) {
  using client = Deno.createHttpClient({ caCerts });
  return await text(url, { client } as RequestInit);
}

Deno.test("PEM as people save and join it gives the same pair", async () => {
  const { ca, cert, key } = first;
  const parameters =
    "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n";
  const whole = cert + ca + key;
  const forms = {
    reversed: key + ca + cert,
    indented: whole.replace(/^/gm, "    "),
    joinedWithoutBreak: [cert, ca, key].map((block) => block.trim()).join(""),
    oneLine: whole.replaceAll("\n", " "),
    escaped: JSON.stringify(whole),
    windows: `\uFEFF${cert}\uFEFF${ca}${key}`.replaceAll("\n", "\r\n"),
    classicMac: whole.replaceAll("\n", "\r"),
    powerShell: utf16(whole),
    annotated: `Bag Attributes\n  friendlyName: é\n${cert}subject=/CN=x\n${ca}${parameters}${key}`,
    leafTwice: cert + whole,
  };
  await using files = await project(forms);
  for (const name of Object.keys(forms)) {
    const pair = matchPair({
      cert: readPem("CERTIFICATE", "--cert", name, files.dir),
      key: readPem("PRIVATE KEY", "--key", name, files.dir),
    });
    assertEquals(pair, { cert: cert + ca, key }, name);
  }
});

Deno.test("PEM that cannot be used is refused with its own cause, and is not quoted", async () => {
  const { cert, key } = first;
  const labelled = (label: string) => key.replaceAll("PRIVATE KEY", label);
  const header = "-----\nProc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,00\n\n";
  const cases = [
    ["PRIVATE KEY", labelled("ENCRYPTED PRIVATE KEY"), "has a passphrase"],
    ["PRIVATE KEY", labelled("RSA PRIVATE KEY").replace("-----\n", header), "has a passphrase"],
    ["PRIVATE KEY", labelled("OPENSSH PRIVATE KEY"), "an SSH key"],
    ["PRIVATE KEY", labelled("PUBLIC KEY"), "a public key"],
    ["PRIVATE KEY", cert, "it is a certificate"],
    ["PRIVATE KEY", key.slice(0, 100), "is cut short"],
    ["PRIVATE KEY", key.replace("\nM", "\n…"), "not base64"],
    ["CERTIFICATE", key, "swapped"],
    ["CERTIFICATE", cert.slice(0, 100) + cert, "is cut short"],
    ["CERTIFICATE", labelled("CERTIFICATE REQUEST"), "a request for a certificate"],
    ["CERTIFICATE", Uint8Array.fromBase64(cert.replace(/-.*-|\n/g, "")), "binary, as DER"],
    ["CERTIFICATE", "", "it is empty"],
  ] as const;
  await using files = await project();
  for (const [kind, content, cause] of cases) {
    await files.write("given", content);
    const error = assertThrows(() => readPem(kind, "--flag", "given", files.dir), TypeError, cause);
    assert(!error.message.includes(key.slice(40, 60)));
  }
  assertThrows(() => matchPair({ cert, key: second.key }), Error, "the key is another's");
  const damaged = cert.replace(/\n.{64}/, "");
  assertThrows(() => matchPair({ cert: damaged, key }), Error, "certificate 1 of --cert");
});

for (const adapter of allOr(["deno", "node"], ["deno"])) {
  Deno.test(`SIGHUP renews the certificate, and no request fails (${adapter})`, async () => {
    await using files = await project({
      "bulkhead.config.ts":
        `export default { app: "app.ts", cert: "tls.pem", key: "tls.pem", adapter: "${adapter}" };`,
      "app.ts": answering("new URL(request.url).protocol + await request.text()"),
      "tls.pem": first.ca + first.cert + first.key,
    });
    await using cli = await serving([...LOCAL, "--workers=4"], files);
    using client = Deno.createHttpClient({ caCerts: [first.ca], http2: false });
    const upload = new TransformStream<string, string>();
    const body = upload.readable.pipeThrough(new TextEncoderStream());
    const writer = upload.writable.getWriter();
    const uploading = text(cli.url, { method: "POST", body, client } as RequestInit).catch(String);
    await writer.write("a");
    await using traffic = load(3, () => fresh(cli.url, first.ca, second.ca));
    await eventually(() => traffic.seen.get("https:")! > 5);

    for (const { ca, cert, key } of [second, first, second]) {
      await files.write("tls.pem", cert + key);
      assertEquals([await cli.reload(), await fresh(cli.url, ca)], ["Reloaded", "https:"]);
    }
    assertEquals(await traffic.stop(), ["https:"]);
    await writer.write("b").then(() => writer.close());
    assertEquals([await uploading, cli.said.stderr], ["https:ab", ""]);

    await files.write("tls.pem", first.cert + second.key);
    assertMatch(await cli.reload(), /Cannot reload.*the key is another's/);
    assertEquals([await fresh(cli.url, second.ca), await cli.stop()], ["https:", 0]);
  });
}

Deno.test("an app that listens by itself gives its address and certificate, unless a flag does", async () => {
  await using files = await project({
    "cert.pem": first.cert,
    "key.pem": first.key,
    "other.pem": second.cert + second.key,
    "app.ts": `const [cert, key] = ["cert.pem", "key.pem"].map((f) => Deno.readTextFileSync(f));
      Deno.serve({ hostname: "127.0.0.1", port: 0, cert, key }, () => new Response("own"));`,
    "unix.ts": `import http from "node:http";
      http.createServer((_, response) => response.end("node")).listen("app.sock");`,
  });
  await using own = await serving(["app.ts"], files);
  assertEquals(await fresh(own.url, first.ca), "own");
  assert(!own.url.endsWith(":8000") && !own.said.all.includes("every interface"));
  await files.write("cert.pem", second.cert);
  await files.write("key.pem", second.key);
  assertEquals([await own.reload(), await fresh(own.url, second.ca)], ["Reloaded", "own"]);

  await files.write("other.pem", first.cert + first.key);
  await using flagged = await serving(["app.ts", "--cert=other.pem", "--key=other.pem"], files);
  assertEquals(await fresh(flagged.url, first.ca), "own");

  await using unix = await serving(["unix.ts"], files);
  assertEquals(unix.url, `unix:${files.dir}/app.sock`);
  await using tcp = await serving(["unix.ts", ...LOCAL], files);
  assertEquals(await tcp.text(), "node");
});
