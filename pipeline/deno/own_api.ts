/** Gives Deno's own function, also once another has taken its place. Deno loads it only when asked. */
export function ownApi<Name extends keyof typeof Deno>(name: Name): () => typeof Deno[Name] {
  const { get, value } = Object.getOwnPropertyDescriptor(Deno, name)!;
  return () => get ? get.call(Deno) : value;
}
