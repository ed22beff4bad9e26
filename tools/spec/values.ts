// Reads the states that TLC prints.
import type { SpecState } from "../../tests/harness/behaviours.ts";

const TOKEN = /"(?:[^"\\]|\\.)*"|-?\d+\b|\w+|<<|>>|\|->|:>|@@|\.\.|\S/g;

/** The text of each variable's value in `/\ x = 1 /\ y = 2`. */
export function splitState(text: string): [name: string, value: string][] {
  return text.split(/^\/\\ /m).filter((part) => part.trim() !== "").map((part) => {
    const at = part.indexOf(" = ");
    return [part.slice(0, at).trim(), part.slice(at + 3).trim().replace(/\s*\n\s*/g, " ")];
  });
}

export function parseState(text: string): SpecState {
  return Object.fromEntries(splitState(text).map(([name, value]) => [name, parseValue(value)]));
}

function compare(a: unknown, b: unknown): number {
  if (typeof a === "number" && typeof b === "number") return a - b;
  return JSON.stringify(a) < JSON.stringify(b) ? -1 : 1;
}

export function parseValue(text: string): unknown {
  const tokens = text.match(TOKEN) ?? [];
  let at = 0;
  const skip = (token: string) => tokens[at] === token && ++at > 0;
  const list = <T>(separator: string, end: string, item: () => T): T[] => {
    const items: T[] = [];
    for (; !skip(end); skip(separator)) items.push(item());
    return items;
  };
  const object = (separator: string, arrow: string, end: string) => {
    const entries = list(separator, end, (): [string, unknown] => {
      const key = value();
      if (!skip(arrow)) throw new Error(`Expected ${arrow} in ${text}`);
      return [typeof key === "object" ? JSON.stringify(key) : String(key), value()];
    });
    return Object.fromEntries(entries.sort(([a], [b]) => compare(a, b)));
  };
  const value = (): unknown => {
    const token = tokens[at++] ?? "";
    if (token === "<<") return list(",", ">>", value);
    if (token === "{") return list(",", "}", value).sort(compare);
    if (token === "[") return object(",", "|->", "]");
    if (token === "(") return object("@@", ":>", ")");
    if (token === "TRUE" || token === "FALSE") return token === "TRUE";
    if (token.startsWith('"')) return JSON.parse(token);
    if (/^-?\d+$/.test(token)) {
      if (!skip("..")) return Number(token);
      const length = Number(tokens[at++]) - Number(token) + 1;
      return Array.from({ length }, (_, i) => Number(token) + i);
    }
    if (/^\w+$/.test(token)) return token;
    throw new Error(`Unexpected "${token}" in ${text}`);
  };
  return value();
}

function show(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(show).join(", ")}]`;
  if (typeof value !== "object") return String(value);
  return `{ ${Object.entries(value!).map(([key, part]) => `${key}: ${show(part)}`).join(", ")} }`;
}

/** A line for each part of a value that changed, such as `call.a.pc = swap`. */
export function differences(path: string, was: unknown, now: unknown): string[] {
  if (was !== undefined && show(was) === show(now)) return [];
  const isRecord = (value: unknown): value is Record<string, unknown> =>
    typeof value === "object" && !Array.isArray(value);
  if (!isRecord(was) || !isRecord(now) || `${Object.keys(was)}` !== `${Object.keys(now)}`) {
    return [`${path} = ${show(now)}`];
  }
  return Object.keys(now).flatMap((key) => differences(`${path}.${key}`, was[key], now[key]));
}
