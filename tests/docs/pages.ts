// Reads the project's Markdown: its code blocks, links and headings.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../../", import.meta.url));

export const read = (path) => readFileSync(join(ROOT, path), "utf8").replaceAll("\r\n", "\n");

const pagesIn = (folder, recursive) =>
  readdirSync(join(ROOT, folder), { recursive, encoding: "utf8" })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `${folder}/${name.replaceAll("\\", "/")}`);

export const ALL_PAGES = [
  "README.md",
  ...pagesIn("docs", true),
  ...["spec", "tests"].flatMap((folder) => pagesIn(folder, true)),
];

/** The pages whose code is for users to paste. That of verification.md is for writers of tests. */
export const MANUAL = ["README.md", ...pagesIn("docs", false)]
  .filter((page) => page !== "docs/verification.md");

const FENCED = /^( *)```(.*)\n([^]*?)^\1```$/gm;

export interface Block {
  page: string;
  line: number;
  heading: string;
  language: string;
  code: string;
  /** The file that it shows, if a link to that file and a colon come just before it. */
  file?: string;
}

const withoutBlocks = (text) => text.replace(FENCED, "");

export const headingsOf = (text): string[] =>
  [...withoutBlocks(text).matchAll(/^#+ (.*)/gm)].map(([, heading]) => heading);

export function blocksOf(page, text = read(page)): Block[] {
  return [...text.matchAll(FENCED)].map(({ 2: language, 3: code, index }) => {
    const before = text.slice(0, index);
    const link = /\]\(([^)]+\.(?:m?js|ts))\):\s*$/.exec(before)?.[1];
    const file = link && join(dirname(page), link);
    const line = before.split("\n").length;
    return { page, line, heading: headingsOf(before).at(-1), language, code, file };
  });
}

/** As GitHub makes them. */
export function anchorsOf(text): string[] {
  const seen = new Map();
  const ofHeadings = headingsOf(text).map((heading) => {
    const words = heading.replace(/\[(.*?)\]\(.*?\)/g, "$1").toLowerCase();
    const anchor = words.replace(/[^\p{L}\p{N}_ -]/gu, "").replaceAll(" ", "-");
    const earlier = seen.get(anchor) ?? 0;
    seen.set(anchor, earlier + 1);
    return earlier === 0 ? anchor : `${anchor}-${earlier}`;
  });
  return [...ofHeadings, ...[...text.matchAll(/<a (?:id|name)="(.*?)"/g)].map(([, id]) => id)];
}

export function relativeLinksOf(text): string[] {
  const prose = withoutBlocks(text).replace(/`[^`\n]*`/g, "");
  return [...prose.matchAll(/\]\(([^)\s]+)\)/g)]
    .map(([, target]) => target)
    .filter((target) => !/^[a-z]+:/.test(target));
}
