/** Recognises packages that keep their state in memory, among those that the app has loaded. */
import { granted } from "../../runtime/granted.ts";
import type { Report } from "../../wire/sign.ts";
import { commonJs, intercept } from "./intercept.ts";

/** The module of each library's default store. It is loaded even if the app gives another. */
const SESSION_STORE =
  /\/(express-session|@fastify\/session|koa-generic-session)\/([^/]+\/)?(session\/memory|lib\/store|lib\/memory_store)\.js$/;
const NEXT = /\/next\/([^/]+\/)?dist\/server\//;

export function watchPackages(report: Report): void {
  const modules = commonJs()._cache;
  let hasNext = false;
  for (const file of Object.keys(modules)) {
    const path = file.replaceAll("\\", "/");
    const library = SESSION_STORE.exec(path)?.[1];
    if (library) watchStore(modules[file]!.exports, () => report("sessions", library));
    hasNext ||= NEXT.test(path);
  }
  if (hasNext && !nextConfig()?.cacheHandler) report("pages", "Next.js");
}

function watchStore(store: unknown, used: () => void): void {
  const { prototype } = Object(store);
  let isUsed = false;
  for (const name of ["get", "set"].filter((name) => typeof prototype?.[name] === "function")) {
    intercept(prototype, name, (call, args) => {
      if (!isUsed) used();
      isUsed = true;
      return call(...args);
    });
  }
}

/** A standalone build's server.js leaves it in a variable, and any build in a file. */
function nextConfig(): { cacheHandler?: string } | undefined {
  const variable = "__NEXT_PRIVATE_STANDALONE_CONFIG";
  const path = ".next/required-server-files.json";
  try {
    const text = granted({ name: "env", variable }) && Deno.env.get(variable);
    if (text) return JSON.parse(text);
    return granted({ name: "read", path }) && JSON.parse(Deno.readTextFileSync(path)).config;
  } catch {
    return undefined;
  }
}
