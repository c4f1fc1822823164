/** Runs a command that prints one number, and returns it. */
export async function measure([command, ...args]: string[]): Promise<number> {
  const signal = AbortSignal.timeout(120_000);
  const { success, stdout, stderr } = await new Deno.Command(command!, { args, signal }).output();
  const decoder = new TextDecoder();
  if (!success) throw new Error(`${command} failed:\n${decoder.decode(stderr)}`);
  return parseFloat(decoder.decode(stdout));
}
