/** The command that starts a pool's subprocesses. */
import { processEntry } from "../../entries.ts";
import { mainDirectory } from "../../runtime/deno_config.ts";
import { inheritedFlags } from "../../runtime/flags.ts";
import { granted } from "../../runtime/granted.ts";
import { inheritPermissions } from "../../runtime/permissions.ts";
import { ensureFolder, realFolder } from "../../runtime/program.ts";
import type { ProcessBoot } from "../../wire/boot.ts";
import type { WorkerPoolOptions } from "../options.ts";
import { planTooling } from "./tooling.ts";

export interface Launch {
  args: string[];
  /** Where to start the next one. Undefined is the current folder. */
  cwd(): string | undefined;
  /** The program, for its standard input. From there Deno looks for deno.json in `cwd`. */
  source: string;
  boot: ProcessBoot;
  /** Whether its Worker runs one request at a time. */
  isExclusive: boolean;
  writesAtExit: boolean;
}

/** Flags that would give a subprocess more than its listener has. */
const GRANT = /^(--allow-(?!scripts)|--permission-set|-[a-z]*[ARWNESIP])/;

export function planLaunch({ settings, maxMemory, denoArgs, logger }: WorkerPoolOptions): Launch {
  const { flags: permissions, withheld } = inheritPermissions([settings.app], settings.permissions);
  for (const name of withheld) {
    logger.warn(
      `Subprocesses do not inherit --allow-${name}, because this process cannot learn what is ` +
        `denied within it: list what the app needs in permissions.${name}`,
    );
  }
  const heap = maxMemory < Infinity ? [`--v8-flags=--max-old-space-size=${maxMemory}`] : [];
  const own = ["--quiet", "--no-prompt", "--unstable-worker-options"];
  const { flags: tools, tooling } = planTooling(denoArgs);
  const asked = denoArgs.filter((flag) => !GRANT.test(flag));
  const others = [...inheritedFlags(), ...heap, ...tools, ...asked];
  // It starts where the listener's deno.json is found, if it may then move to the working directory.
  const { folder } = settings.program;
  const mayMove = granted({ name: "read", path: folder });
  const start = mainDirectory();
  const boot: ProcessBoot = { settings, cwd: mayMove ? folder : undefined, maxMemory, tooling };
  return {
    args: ["run", ...own, ...permissions, ...others.filter((flag) => !own.includes(flag)), "-"],
    cwd() {
      ensureFolder(settings);
      return mayMove ? start && unlessRemoved(start) : folder;
    },
    source: `import ${JSON.stringify(processEntry())}`,
    boot,
    isExclusive: settings.capacity === 1,
    writesAtExit: tooling.writesAtExit,
  };
}

function unlessRemoved(path: string): string | undefined {
  return !granted({ name: "read", path }) || realFolder(path) ? path : undefined;
}
