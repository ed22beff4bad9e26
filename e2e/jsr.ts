// What JSR asks of a package, and what it shows of one.
import config from "../deno.json" with { type: "json" };
import { Problem } from "../tools/checks.ts";
import type { Comment, Module } from "../tools/docs/nodes.ts";
import { run } from "./command.ts";
import type { Path } from "./workspace.ts";

const ENTRY_POINTS = Object.values(config.exports);

/** `deno task test` runs every such block. */
function hasExample(comment?: Comment): boolean {
  const isTest = (text = "") => /```ts\n[^]*\bassert\.\w+\(/.test(text);
  return comment?.tags?.some(({ kind, doc }) => kind === "example" && isTest(doc)) ?? false;
}

/** The linter takes the types that abstract-level exports for private ones, since we do not. */
function rethrowUnlessLevelTypes(error: Error): void {
  const complaints = Number(/Found (\d+) documentation lint error/.exec(error.message)?.[1]);
  const levelTypes = error.message.match(/'CoppiceLevel.* references private type 'Abstract/g);
  if (levelTypes?.length !== complaints) throw error;
}

export const jsr: Path = (workspace) => {
  const deno = async (...args: string[]) =>
    run(await workspace.clone(), [Deno.execPath(), ...args]);
  return {
    async "a dry run of publish"() {
      // Deno then has the types checked already.
      await workspace.tarball();
      const files = (await deno("publish", "--dry-run")).match(/file:\/\/\S+/g) ?? [];
      const stray = files.find((file) => /\/coppice\/(tests|bench|e2e|spec|tools)\//.test(file));
      if (stray !== undefined) throw new Problem(`It would publish ${stray}.`);
      return `${files.length} files, no slow types`;
    },

    async "the doc comments"() {
      await deno("doc", "--lint", ...ENTRY_POINTS).catch(rethrowUnlessLevelTypes);
      const { nodes } = JSON.parse(await deno("doc", "--quiet", "--json", ...ENTRY_POINTS));
      const documented = Object.entries<Module>(nodes).flatMap(([url, { module_doc, symbols }]) => [
        { name: url.split("/").at(-1), isShown: hasExample(module_doc) },
        ...symbols.map(({ name, declarations }) => ({
          name,
          // A reference is an export of another entry point, and is checked there.
          isShown: declarations.some(({ kind, jsDoc }) =>
            kind === "reference" || hasExample(jsDoc)
          ),
        })),
      ]);
      const bare = documented.filter(({ isShown }) => !isShown).map(({ name }) => name);
      if (bare.length > 0) throw new Problem(`No example with an assertion: ${bare.join(", ")}.`);
      return `${documented.length} modules and exports, each with an example`;
    },
  };
};
