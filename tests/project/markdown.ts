import { projectFiles, read } from "../support/commands.ts";

const FENCE = /^( *)```(\w*).*\n([^]*?)^ *```$/gm;

/** The project's Markdown files, as pairs of path and text. */
export async function pages(): Promise<[string, string][]> {
  const paths = (await projectFiles()).filter((path) => path.endsWith(".md"));
  return paths.map((path) => [path, read(path)]);
}

/** The fenced blocks in a language, each with the number of its first line. */
export function blocks(text: string, language: string): { code: string; line: number }[] {
  return [...text.matchAll(FENCE)].filter((match) => match[2] === language).map((match) => ({
    code: match[3].replace(new RegExp(`^${match[1]}`, "gm"), ""),
    line: text.slice(0, match.index).split("\n").length + 1,
  }));
}

/** Where a page's links and images point. */
export function links(text: string): string[] {
  const prose = text.replace(FENCE, "").replace(/`[^`\n]*`/g, "");
  return [...prose.matchAll(/\]\(([^)\s]+)|^\[[^\]]+\]: +(\S+)/gm)].map((m) => m[1] ?? m[2]);
}

/** The fragments that GitHub gives a page's headings. */
export function anchors(text: string): string[] {
  const slugs = [...text.replace(FENCE, "").matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title.replace(/\]\(.*?\)/g, "").toLowerCase().replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-")
  );
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((other) => other === slug).length;
    return earlier ? `${slug}-${earlier}` : slug;
  });
}
