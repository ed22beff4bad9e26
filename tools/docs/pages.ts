// The API reference's pages, in Markdown, from what `deno doc` finds in the entry points.
import config from "../../deno.json" with { type: "json" };
import { Problem } from "../checks.ts";
import { ROOT, run } from "../run.ts";
import type { Comment, Declaration, Export, Members, Module } from "./nodes.ts";
import { headText, membersOf } from "./signatures.ts";

export const FOLDER = new URL("../../docs/api/", import.meta.url);

const NOTICE = "<!-- `deno task docs` makes this page from the doc comments. Edit those. -->";

interface Page extends Module {
  specifier: string;
  file: string;
}

/** The address of each export's section, by its name. */
type Links = Map<string, string>;

function readEntryPoints(): Page[] {
  const entries = Object.values(config.exports);
  const json = run(ROOT, Deno.execPath(), ["doc", "--quiet", "--json", ...entries]);
  const modules = Object.entries<Module>(JSON.parse(json).nodes);
  return Object.entries(config.exports).map(([name, entry]) => ({
    ...modules.find(([url]) => url.endsWith(entry.slice(1)))![1],
    specifier: config.name + name.slice(1),
    file: `${name === "." ? "kernel" : name.slice(2)}.md`,
  }));
}

/** An export of another entry point too, which is documented there. */
const isReference = ({ declarations }: Export): boolean => declarations[0].kind === "reference";

const isValue = ({ declarations }: Export): boolean =>
  declarations.some(({ kind }) => kind !== "interface" && kind !== "typeAlias");

function link(links: Links, name: string): string {
  const address = links.get(name.split(".")[0]);
  if (address === undefined) throw new Problem(`A comment links to ${name}, which is no export.`);
  return `[\`${name}\`](${address})`;
}

function prose(links: Links, comment?: Comment): string {
  return (comment?.doc ?? "").replace(/\{@link\w*\s+([\w.]+)\}/g, (_, name) => link(links, name))
    .trim();
}

function examples(comment?: Comment): string[] {
  return (comment?.tags ?? []).filter(({ kind }) => kind === "example").map(({ doc }) =>
    doc!.trim()
  );
}

function memberList(links: Links, owner: Members): string {
  const items = membersOf(owner).map(({ text, member }) => {
    const comment = [prose(links, member.jsDoc), ...examples(member.jsDoc)].join("\n\n");
    const item = comment === "" ? `- \`${text}\`` : `- \`${text}\`\\\n${comment}`;
    return item.replace(/\n(?=.)/g, "\n  ");
  });
  return items.join("\n");
}

function declarationBlocks(links: Links, name: string, declaration: Declaration): string[] {
  const { kind, jsDoc, def } = declaration;
  const members = def.tsType?.kind === "typeLiteral" ? def.tsType.value : def;
  // The example of a set of options or figures only says its list again.
  const isData = kind === "typeAlias" || (kind === "interface" && !members.methods?.length);
  return [
    `\`${headText(name, declaration)}\``,
    prose(links, jsDoc),
    ...isData ? [] : examples(jsDoc),
    memberList(links, members),
  ];
}

function section(links: Links, { name, declarations }: Export): string[] {
  const classesFirst = declarations.toSorted((a, b) =>
    Number(b.kind === "class") - Number(a.kind === "class")
  );
  const blocks = classesFirst.flatMap((declaration) => declarationBlocks(links, name, declaration));
  const signatures = blocks.join("\n").match(/^(- )?`.*`\\?$/gm)!.join(" ");
  const used = new Set(
    signatures.match(/\b[A-Z]\w+/g)?.filter((word) => word !== name && links.has(word)),
  );
  const seeAlso = [...used].map((word) => link(links, word)).join(", ");
  return [`## ${name}`, ...blocks, seeAlso && `See ${seeAlso}.`];
}

const linkList = (links: Links, symbols: Export[]): string =>
  symbols.map(({ name }) => link(links, name)).join(", ");

function pageBlocks(links: Links, { specifier, module_doc, symbols }: Page): string[] {
  const values = symbols.filter(isValue);
  const types = symbols.filter((symbol) => !isValue(symbol));
  return [
    `# \`${specifier}\``,
    prose(links, module_doc),
    ...examples(module_doc),
    `Exports: ${linkList(links, values)}.`,
    types.length > 0 ? `Types: ${linkList(links, types)}.` : "",
    ...[...values, ...types].filter((symbol) => !isReference(symbol)).flatMap((symbol) =>
      section(links, symbol)
    ),
  ];
}

function indexBlocks(links: Links, pages: Page[]): string[] {
  return [
    "# API reference",
    "Sizes are in bytes, and times in milliseconds. The tests run every sample.",
    ...pages.flatMap(({ specifier, file, module_doc, symbols }) => [
      `## [\`${specifier}\`](${file})`,
      prose(links, module_doc).split("\n\n")[0],
      `${linkList(links, symbols.filter(isValue))}.`,
    ]),
  ];
}

function markdown(file: string, blocks: string[]): string {
  const text = [NOTICE, ...blocks].filter((block) => block !== "").join("\n\n");
  const local = text.replaceAll(`](${file}#`, "](#");
  return run(ROOT, Deno.execPath(), ["fmt", "--ext=md", "-"], local);
}

/** Each page's text, by its file's name. */
export function renderPages(): Map<string, string> {
  const pages = readEntryPoints();
  const links: Links = new Map(
    pages.flatMap(({ file, symbols }) =>
      symbols.filter((symbol) => !isReference(symbol)).map((
        { name },
      ) => [name, `${file}#${name.toLowerCase()}`])
    ),
  );
  return new Map([
    ["README.md", markdown("README.md", indexBlocks(links, pages))],
    ...pages.map((page) => [page.file, markdown(page.file, pageBlocks(links, page))] as const),
  ]);
}
