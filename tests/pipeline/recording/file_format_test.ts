/** version_1.json is a promise to users: their files look like it. Never change it. */
import { Buffer } from "node:buffer";
import { assertEquals, assertThrows } from "@std/assert";
import { getTrailers } from "../../../client/mod.ts";
import { formatRecording, parseRecording } from "../../../pipeline/recording/file_format.ts";
import { replay } from "../../../server/testing.ts";
import { bodyOf, fails } from "../../client/util.ts";
import { folder } from "../../support/commands.ts";

const SAMPLE = Deno.readTextFileSync(new URL("./version_1.json", import.meta.url));

function replayOf(content: string | Uint8Array) {
  using scratch = folder({});
  Deno.writeFileSync(`${scratch.path}/calls.json`, Buffer.from(content));
  return replay(`${scratch.path}/calls.json`);
}

Deno.test("a file of version 1 is replayed, however an editor has saved it", async () => {
  const wide = Buffer.from(`\ufeff${SAMPLE}`, "utf16le");
  const windows = `\ufeff${SAMPLE.replaceAll("\n", "\r\n")}`;
  for (const content of [SAMPLE, windows, wide, Buffer.from(wide).swap16()]) {
    const { fetch } = replayOf(content);
    const body = JSON.stringify({ password: "any", user: "Zoë" });
    const login = await fetch("/login?key=any", { method: "POST", body });
    assertEquals([login.status, login.statusText, login.headers.getSetCookie()], [201, "Created", [
      "sid=REDACTED; HttpOnly",
      "theme=REDACTED",
    ]]);
    assertEquals(await login.text(), '{"id":7,"balance":1234.5}');
    const report = await fetch("/report");
    assertEquals(await report.text(), "name,city\r\nZoë,Köln\r\n");
    assertEquals((await getTrailers(report)).get("rows"), "1");
    const upload = { method: "PUT", body: Uint8Array.of(0, 255) };
    await fails(bodyOf(fetch("/icon", upload)), "SOCKET_LOST");
  }
});

Deno.test("a recording is written as the sample is", () => {
  assertEquals(formatRecording(parseRecording(Buffer.from(SAMPLE))), SAMPLE);
});

Deno.test("a file that cannot be read is refused with the place and the reason", () => {
  for (
    const [from, to, message] of [
      ['"version": 1', '"version": 2, "new": 1', "got 2 at version, wanted the number 1"],
      ['"version": 1,', "", "got undefined at version"],
      ['"id": 7,', '"id": 7', "(line 28 column 11)"],
      ["201", '"201"', 'got "201" at exchanges[0].response.status'],
      ['"text": "sav"', '"body": "sav"', 'got "body" at exchanges[2].response, wanted only'],
      ['"text": "sav"', '"text": "a", "json": 1', "has both json and text"],
      ['"text": "sav"', '"text": 1', "at exchanges[2].response.text"],
      ["AP8=", "?", "at exchanges[2].request.base64"],
      ['"rows"', '"a b"', 'at exchanges[1].response.trailers["a b"]'],
      ["https://api.example.com/report", "/report", "wanted an absolute URL"],
      [SAMPLE, "[]", "wanted an object"],
      [SAMPLE, "", "it is not JSON"],
    ]
  ) assertThrows(() => replayOf(SAMPLE.replace(from, to)), TypeError, message);
  assertThrows(() => replayOf(Buffer.from(SAMPLE, "latin1")), TypeError, "not UTF-8");
  assertThrows(() => replay("missing.json"), TypeError, "Cannot replay missing.json: there is no");
});
