import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readdirSync, readFileSync } from "node:fs";
import { FOLDER, renderPages } from "../tools/docs/pages.ts";

describe("the API reference", () => {
  it("says what the doc comments say", () => {
    const pages = renderPages();
    assertEquals(readdirSync(FOLDER).sort(), [...pages.keys()].sort());
    for (const [file, text] of pages) {
      const isCurrent = readFileSync(new URL(file, FOLDER), "utf8") === text;
      assert(isCurrent, `docs/api/${file} is out of date: run \`deno task docs\`.`);
    }
  });
});
