// Finds the actions of a spec, as TLC does: by opening `Next` for as long as it is a disjunction.

const COMMENT = /\\\*.*|\(\*[^]*?\*\)/g;
const DEFINITION = /^(\w+)(?:\([^)]*\))? *==([^]*?)(?=^\S)/gm;
const INNERMOST_BRACKETS = /\b(\w+)\([^()]*\)|\{[^{}]*\}|\[[^[\]]*\]/g;

/** The names of the definitions of which `body` is a disjunction, or nothing if it is not one. */
function disjuncts(body: string): string[] | undefined {
  let bare = body;
  while (bare.search(INNERMOST_BRACKETS) >= 0) bare = bare.replace(INNERMOST_BRACKETS, "$1");
  const parts = bare.replace(/\\E[^:]*:|[()]/g, "").split("\\/").map((part) => part.trim());
  return parts.every((part) => /^\w*$/.test(part)) ? parts.filter(Boolean) : undefined;
}

/** The definitions of a module, and of those among `files` that it extends. */
function definitionsOf(files: ReadonlyMap<string, string>, module: string): [string, string][] {
  const text = files.get(`${module}.tla`)?.replace(COMMENT, "") ?? "";
  const parents = /^EXTENDS\s+(\w+(?:,\s*\w+)*)/m.exec(text)?.[1].split(/,\s*/) ?? [];
  return [
    ...parents.flatMap((parent) => definitionsOf(files, parent)),
    ...[...text.matchAll(DEFINITION)].map(([, name, body]): [string, string] => [name, body]),
  ];
}

export function actionsOf(files: ReadonlyMap<string, string>, spec: string): Set<string> {
  const definitions = new Map(definitionsOf(files, spec));
  const open = (name: string): string[] => {
    return disjuncts(definitions.get(name) ?? "?")?.flatMap(open) ?? [name];
  };
  return new Set(open("Next"));
}
