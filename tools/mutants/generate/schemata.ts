// Compiles every mutant into one copy of the source. A function begins with a broken body for each
// of its mutants, and run/switchboard.ts says which of them, if any, is to run.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { Problem } from "../../checks.ts";
import { digest, type Generated, moduleOf } from "../generated.ts";
import { Accesses, bodyOf, nameOf } from "./accesses.ts";
import { type Edit, RULES } from "./rules.ts";

const SWITCHBOARD = new URL("../run/switchboard.ts", import.meta.url);

type Insertion = [position: number, text: string];

/** Insertions at one position keep their order. */
function insert(text: string, insertions: Insertion[]): string {
  let done = 0;
  const parts = insertions.toSorted(([a], [b]) => a - b).map(([position, inserted]) => {
    const part = text.slice(done, position) + inserted;
    done = position;
    return part;
  });
  return parts.join("") + text.slice(done);
}

function everyNode(node: ts.Node, visit: (node: ts.Node) => void): void {
  visit(node);
  node.forEachChild((child) => everyNode(child, visit));
}

/**
 * Makes each round of each loop a step, so that a mutant's endless loop has a bound. A plain read is
 * one too, for a test's own walk along links that a mutant has made a ring.
 */
function countSteps(file: string, text: string): string {
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.ESNext, true);
  const [error] = (source as unknown as { parseDiagnostics: ts.Diagnostic[] }).parseDiagnostics;
  if (error !== undefined) {
    throw new Problem(`A mutant of ${file} does not parse: ${text.substr(error.start! - 80, 160)}`);
  }
  const insertions: Insertion[] = [];
  everyNode(source, (node) => {
    if (ts.isMethodDeclaration(node) && nameOf(node) === "Memory.get") {
      insertions.push([node.body!.getStart() + 1, "$mutants.step();"]);
    }
    if (!ts.isIterationStatement(node, false)) return;
    insertions.push([node.statement.getStart(), "{ $mutants.step(); "], [node.statement.end, " }"]);
  });
  return `import { switchboard as $mutants } from "${SWITCHBOARD}"; ${insert(text, insertions)}`;
}

function switchTo(id: number, body: ts.Node, edit: Edit): Insertion[] {
  const { text } = body.getSourceFile();
  const start = body.getStart();
  const broken = text.slice(start, edit.start) + edit.replacement + text.slice(edit.end, body.end);
  const isActive = `$mutants.active === ${id}`;
  if (ts.isBlock(body)) return [[start + 1, `if (${isActive}) { ${broken} return; }`]];
  return [[start, `${isActive} ? ${broken} : `]];
}

/** Tell the survey of each site that is reached. Of two that start together, the outer is first. */
function probes(sites: [id: number, edit: Edit][]): Insertion[] {
  return sites.toSorted(([, a], [, b]) => b.site.end - a.site.end)
    .flatMap(([id, { site, forced }]): Insertion[] => {
      const opening = forced === undefined
        ? `($mutants.reach(${id}), `
        : `$mutants.reachUnless(${id}, ${forced}, `;
      // The inner brackets keep a comma within from making another argument.
      return [[site.getStart(), `${opening}(`], [site.end, "))"]];
    });
}

function shorten(code: string): string {
  return code.replace(/\s+/g, " ").replace(/\bthis\.#?/g, "").replace(/\( /g, "(")
    .replace(/,? \)/g, ")");
}

/** The mutants of these files, and each file's text with all of them in it. */
export function generate(root: string, files: string[]) {
  const accesses = new Accesses(files.map((file) => join(root, file)));
  const mutants: Generated[] = [];
  const texts: Record<string, string> = {};
  for (const file of files) {
    const switches: Insertion[] = [];
    const sites: [id: number, edit: Edit][] = [];
    const names = new Map<string, number>();
    const source = accesses.program.getSourceFile(join(root, file))!;
    everyNode(source, (node) => {
      const body = bodyOf(node);
      if (body === undefined || nameOf(node).startsWith("Memory.")) return;
      for (const edit of RULES.flatMap((rule) => rule(body, accesses))) {
        const id = mutants.length;
        const stem = `${nameOf(node)}: ${edit.rule}: ${shorten(edit.text)}`;
        const count = (names.get(stem) ?? 0) + 1;
        names.set(stem, count);
        mutants.push({
          id,
          key: `${file}: ${stem}${count > 1 ? ` (${count})` : ""}`,
          file,
          module: moduleOf(file),
          within: nameOf(node),
          rule: edit.rule,
          line: source.getLineAndCharacterOfPosition(edit.start).line + 1,
          version: digest(body.getText()),
        });
        switches.push(...switchTo(id, body, edit));
        sites.push([id, edit]);
      }
    });
    const text = insert(readFileSync(join(root, file), "utf8"), [...switches, ...probes(sites)]);
    texts[file] = countSteps(file, text);
  }
  return { mutants, texts };
}
