// Turns a real spec and its model into a broken variant.
import { Problem, replaceOnce } from "../checks.ts";
import type { Broken } from "./plan.ts";

const SECTION =
  /\b(?=(?:CONSTANTS?|INIT|NEXT|SPECIFICATION|INVARIANTS?|PROPERTY|PROPERTIES|SYMMETRY|VIEW|(?:ACTION_)?CONSTRAINTS?|CHECK_DEADLOCK)\b)/;
const CHECKS = /^(INVARIANT|PROPERT)/;

function sections(config: string): string[] {
  return config.replace(/\\\*.*|\(\*[^]*?\*\)/g, "").split(SECTION);
}

/** The invariants and properties of a model, each with the keyword of its section. */
export function checksOf(config: string): Map<string, string> {
  return new Map(
    sections(config).filter((section) => CHECKS.test(section)).flatMap((section) => {
      const [keyword, ...names] = section.trim().split(/\s+/);
      return names.map((name) => [name, keyword] as const);
    }),
  );
}

/** The model with only the one check, so that no other can be what rejects the variant. */
export function brokenConfig(config: string, { violates, constants = {} }: Broken): string {
  const keyword = checksOf(config).get(violates);
  if (keyword === undefined && violates !== "Deadlock") {
    throw new Problem(`its model does not check ${violates}`);
  }
  const isDropped = (section: string) => CHECKS.test(section) || keyword && /^CHECK_/.test(section);
  let text = sections(config).filter((section) => !isDropped(section)).join("");
  for (const [name, value] of Object.entries(constants)) {
    const assignment = new RegExp(`\\b${name}\\s*(=|<-)\\s*(\\{.*\\}|\\S+)`).exec(text);
    if (assignment === null) throw new Problem(`its model has no constant ${name}`);
    text = replaceOnce(text, assignment[0], `${name} ${assignment[1]} ${value}`);
  }
  return keyword ? `${text}\n${keyword} ${violates}\nCHECK_DEADLOCK FALSE\n` : text;
}

export function brokenFiles(
  files: ReadonlyMap<string, string>,
  { edits = [] }: Broken,
): Map<string, string> {
  const edited = new Map(files);
  for (const [find, replacement, file] of edits) {
    const names = file ? [file] : [...edited.keys()].filter((n) => edited.get(n)!.includes(find));
    if (names.length !== 1 || !edited.has(names[0])) {
      throw new Problem(`the edit does not apply: ${names.length} files match: ${find}`);
    }
    edited.set(names[0], replaceOnce(edited.get(names[0])!, find, replacement));
  }
  return edited;
}
