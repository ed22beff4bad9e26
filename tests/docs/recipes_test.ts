// On Deno, from the source. `deno task e2e` has the other runtimes.
import { assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import config from "../../deno.json" with { type: "json" };
import { onLinux, onUnix } from "../harness/needs.ts";
import { withFolder } from "../storage/disk/support.ts";
import { blocksOf } from "./pages.ts";
import { checkRecipe, RECIPES, tryIn } from "./recipes.ts";
import { runSamples } from "./samples.ts";

function inProject(body) {
  const imports = { ...config.imports, ...config.scopes["./"] };
  for (const [entry, file] of Object.entries(config.exports)) {
    imports[config.name + entry.slice(1)] = import.meta.resolve(`../../${file}`);
  }
  return () =>
    withFolder((folder) => {
      writeFileSync(join(folder, "deno.json"), JSON.stringify({ imports, lock: false }));
      return body({ folder, programs: { Deno: Deno.execPath() } });
    });
}

describe("the manual's programs", () => {
  for (const [name, { runtimes }] of Object.entries(RECIPES)) {
    if (!runtimes.includes("Deno")) continue;
    // Only Linux spreads the connections to one port over all its listeners.
    const test = name === "serve-parallel" ? onLinux : onUnix;
    test(`run: ${name}`, inProject((project) => checkRecipe(name, "Deno", project)));
  }

  it(
    "fail if a print is wrong, is not reached, or says nothing",
    inProject(async (project) => {
      const faults = {
        "console.log(1 + 1); // 3": "strictly deep-equal",
        "if (false) console.log(1); // 1": "was not reached",
        "console.log(1);": "does not say",
      };
      for (const [code, message] of Object.entries(faults)) {
        const samples = blocksOf("page.md", "```js\n" + code + "\n```");
        const run = () => tryIn(project, "Deno", (trial) => runSamples(trial, samples));
        await assertRejects(run, Error, message);
      }
    }),
  );
});
