// deno-lint-ignore no-import-prefix -- It is also served from outside this project.
import addon from "npm:msgpackr-extract@3.0.7";

export default () => new Response(typeof addon.extractStrings);
