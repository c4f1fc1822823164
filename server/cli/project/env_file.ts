import { flagName, flagValue } from "../../runtime/flags.ts";
import { utf8 } from "../text_file.ts";

export function envFilesOf(flags: readonly string[]): string[] {
  return flags.filter((flag) => flagName(flag) === "--env-file")
    .map((flag) => flagValue(flag) ?? ".env");
}

/** Deno reads these files. It would skip one in another encoding, and serve without its settings. */
export function checkEnvFiles(flags: readonly string[]): void {
  for (const path of envFilesOf(flags)) {
    let bytes: Uint8Array;
    try {
      bytes = Deno.readFileSync(path);
    } catch {
      // Deno warns of a missing file and goes on, which a deployment without one relies on.
      continue;
    }
    if (utf8(bytes) === undefined) {
      throw new TypeError(`Cannot read ${path} (--env-file): it is not UTF-8; save it as UTF-8`);
    }
  }
}
