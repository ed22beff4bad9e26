// No injected exception can show that a call stands where only an assignment is sure to run.
import { assert, assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { readdirSync, readFileSync } from "node:fs";

const SOURCE = new URL("../../src/", import.meta.url);

it("no call comes between an operation's begin and its try, or its finally and its mark", () => {
  const faults: string[] = [];
  let operations = 0;
  for (const name of readdirSync(SOURCE, { recursive: true, encoding: "utf8" })) {
    if (!name.endsWith(".ts")) continue;
    const text = readFileSync(new URL(name, SOURCE), "utf8").replace(/^ *\/\/.*\n/gm, "");
    for (const match of text.matchAll(/^( *)const frame = [\w#.]+\.begin\(\);\n/gm)) {
      const [begin, indent] = match;
      const noCalls = "[^(]*";
      const body = `(?:(?:${indent}(?: .*|\\} catch .*))?\\n)*`;
      const form = `^${noCalls}try \\{\\n${body}${indent}\\} finally \\{${noCalls}` +
        "frame\\.isRunning = false;";
      operations++;
      if (!new RegExp(form).test(text.slice(match.index + begin.length))) faults.push(name);
    }
  }
  assert(operations > 10);
  assertEquals(faults, []);
});
