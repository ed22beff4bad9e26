// From a user's value to one that the library writes exactly. Left to itself, it would round a
// `Date`, replace a lone surrogate, and write any object that it does not know as `{}`.
import { Tagged } from "cborg";
import { builtInTagOf, isPlain, lossInJson } from "../../base/codec/json_loss.ts";
import { describe } from "../../base/errors/arguments.ts";
import { TAG, VIEW_NAMES } from "./format.ts";

/** Decoding recurses, and must have the stack for whatever was stored, in any worker. */
const MAX_DEPTH = 200;
const HIDDEN_ERROR_PROPERTIES = ["cause", "errors"];

/** The objects around the one in hand. */
type Ancestors = Set<object>;

/** Throws for a value that cannot be kept. */
export function simplify(value: unknown, ancestors: Ancestors = new Set()): unknown {
  switch (typeof value) {
    case "string":
      return value.isWellFormed() ? value : instance("String", JSON.stringify(value));
    case "function":
    case "symbol":
      throw refusal(describe(value), "Leave it out.");
    case "object":
      return value === null ? null : descend(value, ancestors);
    default:
      return value;
  }
}

function instance(name: string, content: unknown): Tagged {
  return new Tagged(TAG.instance, [name, content]);
}

function refusal(what: string, remedy: string): TypeError {
  return new TypeError(`Cannot store ${what}: the codec structured would lose it. ${remedy}`);
}

function descend(value: object, ancestors: Ancestors): unknown {
  if (ancestors.has(value)) {
    throw refusal("a circular reference", "Refer to the object by an id instead.");
  }
  if (ancestors.size === MAX_DEPTH) {
    throw new RangeError(`A value for the codec structured may nest at most ${MAX_DEPTH} deep.`);
  }
  ancestors.add(value);
  const simple = simplifyObject(value, ancestors);
  ancestors.delete(value);
  return simple;
}

function simplifyObject(value: object, ancestors: Ancestors): unknown {
  if (Array.isArray(value)) return simplifyArray(value, ancestors);
  const tag = builtInTagOf(value);
  if (ArrayBuffer.isView(value) && VIEW_NAMES.has(tag)) {
    return instance(tag, new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  }
  switch (tag) {
    case "ArrayBuffer":
      return instance(tag, new Uint8Array(value as ArrayBuffer));
    case "Date":
      return instance(tag, (value as Date).getTime());
    case "RegExp":
      return instance(tag, [simplify((value as RegExp).source), (value as RegExp).flags]);
    case "URL":
      return instance(tag, (value as URL).href);
    case "Error":
      return instance(tag, simplifyError(value as Error, ancestors));
    case "Set":
      return new Tagged(TAG.set, simplifyArray([...value as Set<unknown>], ancestors));
    case "Map":
      return new Tagged(
        TAG.map,
        new Map(simplifyEntries(value as Map<unknown, unknown>, ancestors)),
      );
    default:
      checkOnlyProperties(value, tag);
      return simplifyProperties(Object.entries(value), ancestors);
  }
}

/** Refuses an object that is more than its enumerable properties. */
function checkOnlyProperties(value: object, tag: string): void {
  const loss = lossInJson(value);
  if (loss !== undefined) throw refusal(loss.what, loss.remedy);
  // A class that has a `toJSON` does not regard its properties as its value.
  if (isPlain(value) || (tag === "Object" && !("toJSON" in value))) return;
  const name = value.constructor?.name || tag;
  throw refusal(`this ${name}`, "Convert it first, or pass a codec of your own.");
}

function simplifyArray(items: unknown[], ancestors: Ancestors): unknown {
  for (let i = 0; i < items.length; i++) {
    if (i in items) continue;
    return instance("Array", [items.length, simplifyEntries(Object.entries(items), ancestors)]);
  }
  return Array.from(items, (item) => simplify(item, ancestors));
}

function simplifyEntries(
  entries: Iterable<[unknown, unknown]>,
  ancestors: Ancestors,
): [unknown, unknown][] {
  return Array.from(
    entries,
    ([key, item]) => [simplify(key, ancestors), simplify(item, ancestors)],
  );
}

/** The library writes a `Map` as it would an object, and a `Map` can have the key `__proto__`. */
function simplifyProperties(properties: [string, unknown][], ancestors: Ancestors): unknown {
  const entries = simplifyEntries(properties, ancestors);
  const hasPlainKeys = entries.every(([key]) => typeof key === "string");
  return hasPlainKeys ? new Map(entries) : instance("Object", entries);
}

function simplifyError(error: Error, ancestors: Ancestors): unknown[] {
  const hidden = HIDDEN_ERROR_PROPERTIES
    .filter((name) => Object.getOwnPropertyDescriptor(error, name)?.enumerable === false)
    .map((name): [string, unknown] => [name, Reflect.get(error, name)]);
  return [
    simplify(String(error.name)),
    simplify(String(error.message)),
    simplifyProperties(Object.entries(error), ancestors),
    simplifyProperties(hidden, ancestors),
  ];
}
