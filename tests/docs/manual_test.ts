import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { blocksOf, MANUAL, read } from "./pages.ts";
import { RECIPES, RECIPES_PAGE } from "./recipes.ts";

describe("the manual", () => {
  const blocks = MANUAL.flatMap((page) => blocksOf(page));

  it("shows each example as it is, but for its opening comment, and only one that is run", () => {
    const shown = blocks.filter(({ file }) => file !== undefined);
    assert(shown.length > 0);
    for (const { page, file, code } of shown) {
      assertEquals(code, read(file).replace(/^(\/\/.*\n)+/, ""), `${page} differs from ${file}`);
      assert(file.split(/[/\\]/)[1] in RECIPES, `Nothing runs ${file}.`);
    }
  });

  it("has no other code than plain JavaScript that is run", () => {
    const known = ["js", "sh", "json", "text"];
    const others = blocks.filter(({ file, language }) => !file && !known.includes(language));
    assertEquals(others.map(({ page, line }) => `${page}:${line}`), []);
  });

  it("names, for each recipe, the runtimes that it is run on", () => {
    const named = read(RECIPES_PAGE).split(/^## /m).slice(1).map((section) => {
      const [, heading, runtimes] = /^(.*)\n\nRuns on (.*)\.\n/.exec(section);
      return [heading, runtimes.split(/, | and /)];
    });
    const run = Object.values(RECIPES).filter(({ heading }) => heading !== undefined);
    assertEquals(
      Object.fromEntries(named),
      Object.fromEntries(run.map(({ heading, runtimes }) => [heading, runtimes])),
    );
  });
});
