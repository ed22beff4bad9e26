import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { ALL_PAGES, anchorsOf, read, relativeLinksOf, ROOT } from "./pages.ts";

function brokenLinks(page, text = read(page)) {
  return relativeLinksOf(text).filter((link) => {
    const [path, anchor] = link.split("#");
    const target = path === "" ? page : join(dirname(page), path);
    if (!existsSync(join(ROOT, target))) return true;
    return anchor !== undefined && !anchorsOf(read(target)).includes(anchor);
  }).map((link) => `${page}: ${link}`);
}

describe("the Markdown pages", () => {
  it("link only to files and headings that exist", () => {
    assertEquals(ALL_PAGES.flatMap((page) => brokenLinks(page)), []);
  });

  it("would be caught with a wrong file or heading", () => {
    const text = "[a](guide.md#errors) [b](guide.md#oak) [c](oak.md) [d](#lifetimes) [e](#oak)";
    assertEquals(
      brokenLinks("docs/cache.md", text),
      ["guide.md#oak", "oak.md", "#oak"].map((link) => `docs/cache.md: ${link}`),
    );
  });

  it("have no table row of over 160 columns", () => {
    const isWide = (line) => line.startsWith("|") && [...line].length > 160;
    assertEquals(ALL_PAGES.filter((page) => read(page).split("\n").some(isWide)), []);
  });
});
