/** Runs a command that prints its measurement as JSON, and returns that. */
export async function measure<Result>([command, ...args]: string[]): Promise<Result> {
  const signal = AbortSignal.timeout(120_000);
  const { success, stdout, stderr } = await new Deno.Command(command!, { args, signal }).output();
  const decoder = new TextDecoder();
  if (!success) throw new Error(`${command} failed:\n${decoder.decode(stderr)}`);
  return JSON.parse(decoder.decode(stdout));
}
