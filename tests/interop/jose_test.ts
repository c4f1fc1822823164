import { assertEquals } from "@std/assert";
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { identityOf } from "../../mod.ts";
import { deadOrigin, site } from "../pipeline/util.ts";
import { blocks } from "../project/markdown.ts";
import { folder, read } from "../support/commands.ts";

/** The `jwt` function of the guide, as it is printed there. */
async function guideLayer() {
  const { code } = blocks(read("docs/guides/authenticate.md"), "ts").at(-1)!;
  const source = code.replace(/(?<=from ")[^"]+/g, (name) => import.meta.resolve(name));
  using files = folder({ "jwt.ts": source });
  return (await import(`file://${files.path}/jwt.ts`)).jwt;
}

// jose leaves the body of the issuer's 500 unread.
const leaky = { sanitizeResources: false };

Deno.test("the guide's JWT layer tells a bad token from an outage", leaky, async () => {
  const jwt = await guideLayer();
  const [own, other] = [await generateKeyPair("ES256"), await generateKeyPair("ES256")];
  const keys = [await exportJWK(own.publicKey)];
  await using issuer = site([], () => Response.json({ keys }));
  await using broken = site([], () => new Response(null, { status: 500 }));
  const exp = Math.round(Date.now() / 1000) + 600;
  const claims = { iss: issuer.url, aud: "orders", sub: "ann", scope: "read", exp };
  const sign = (changes, key = own.privateKey, alg = "ES256") =>
    new SignJWT({ ...claims, ...changes }).setProtectedHeader({ alg }).sign(key);

  async function outcome(token: string, origin = issuer.url) {
    await using api = site(
      [jwt(origin, "orders")],
      (_, context) => Response.json(identityOf(context)),
    );
    const response = await api.fetch("/", { headers: { authorization: `Bearer ${token}` } });
    const body = await response.json();
    return response.ok ? body : response.status;
  }

  assertEquals(await outcome(await sign({})), { user: "ann", scope: "read" });
  const bad = {
    expired: await sign({ exp: 1 }),
    endless: await sign({ exp: undefined }),
    "for another service": await sign({ aud: "billing" }),
    "by another key": await sign({}, other.privateKey),
    "by another algorithm": await sign({}, new Uint8Array(32), "HS256"),
    unsigned: new UnsecuredJWT(claims).encode(),
    garbled: "a.b.c",
  };
  for (const [what, token] of Object.entries(bad)) assertEquals(await outcome(token), 401, what);
  for (const origin of [broken.url, deadOrigin()]) {
    assertEquals(await outcome(await sign({}), origin), 503);
  }
});
