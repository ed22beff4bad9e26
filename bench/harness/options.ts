import { parseArgs } from "node:util";

/** A mistake on the command line. It is shown without a stack. */
export class UsageError extends Error {}

/** A suite's command line. */
export interface Options<Flags> {
  /** The rows that were named, or all of them. */
  readonly rows: string[];
  readonly flags: Flags;
}

/** Returns `names` if each is known. */
export function checkNames(kind: string, names: string[], known: readonly string[]): string[] {
  const unknown = names.find((name) => !known.includes(name));
  if (unknown === undefined) return names;
  throw new UsageError(`There is no ${kind} "${unknown}": choose from ${known.join(", ")}.`);
}

/** The names in a flag such as `a,b`, or `undefined` if it is empty. */
export function listed(kind: string, list: string, known: string[]): string[] | undefined {
  return list === "" ? undefined : checkNames(kind, itemsOf(list), known);
}

/** The items in a flag such as `a,b`. */
export function itemsOf(list: string): string[] {
  return list.split(",").filter((item) => item !== "");
}

/** Reads `[row…] [--flag[=value]…]`. Each flag has the type of its default. */
export function parseOptions<Flags extends Record<string, string | number | boolean>>(
  args: string[],
  rows: readonly string[],
  defaults: Flags,
): Options<Flags> {
  const flagList = Object.entries(defaults)
    .map(([name, value]) => typeof value === "boolean" ? `[--${name}]` : `[--${name}=${value}]`);
  const usage = `Arguments: [${rows.join(" | ")}]… ${flagList.join(" ")}`;
  if (args.includes("--help")) throw new UsageError(usage);
  const options: Record<string, { type: "boolean" | "string" }> = {};
  for (const [name, value] of Object.entries(defaults)) {
    options[name] = { type: typeof value === "boolean" ? "boolean" : "string" };
  }
  let parsed;
  try {
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError(`${(error as Error).message.split(". ")[0]}.\n${usage}`);
  }
  const flags: Record<string, unknown> = { ...defaults };
  for (const [name, text] of Object.entries(parsed.values)) {
    flags[name] = typeof defaults[name] === "number" ? Number(text) : text;
    if (Number.isNaN(flags[name])) throw new UsageError(`--${name} must be a number.`);
  }
  const named = checkNames("row", parsed.positionals, rows);
  return { rows: named.length > 0 ? named : [...rows], flags: flags as Flags };
}
