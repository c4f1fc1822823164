/**
 * The command line. It serves a module in Workers, as `deno serve` does on one thread; `--help`
 * lists its flags. Importing this module runs it.
 *
 * @module
 */

// Until the app begins to load, a reload has nothing to do, but its signal would end the process.
// So this comes before any other module is compiled.
if (Deno.build.os !== "windows") Deno.addSignalListener("SIGHUP", () => {});

import("./command.ts").then(({ runCommand }) => runCommand());
