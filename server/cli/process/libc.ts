/** The few calls of the C library that Deno has no API for. */
import { granted } from "../../runtime/granted.ts";

const SYMBOLS = {
  execv: { parameters: ["buffer", "buffer"], result: "i32" },
  dup2: { parameters: ["i32", "i32"], result: "i32" },
  signal: { parameters: ["i32", "pointer"], result: "pointer" },
  sighold: { parameters: ["i32"], result: "i32" },
  sigrelse: { parameters: ["i32"], result: "i32" },
  alarm: { parameters: ["u32"], result: "u32" },
  alarmAddress: { name: "alarm", type: "pointer" },
} as const;

const LIBRARIES: Partial<Record<typeof Deno.build.os, string>> = {
  linux: "libc.so.6",
  darwin: "libSystem.B.dylib",
};

let library: Deno.DynamicLibrary<typeof SYMBOLS> | undefined;

/** Undefined on other systems and without `--allow-ffi`, so every caller has another way. */
export function libc(): Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined {
  const name = LIBRARIES[Deno.build.os];
  if (!name || !granted({ name: "ffi" })) return undefined;
  try {
    return (library ??= Deno.dlopen(name, SYMBOLS)).symbols;
  } catch {
    return undefined;
  }
}
