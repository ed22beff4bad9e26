// Writes JavaScript values as TLA+ expressions.

/** An array is a sequence, a `Map` a function, and any other object but a `Set` a record. */
export type Value =
  | number
  | boolean
  | string
  | readonly Value[]
  | ReadonlySet<Value>
  | ReadonlyMap<Value, Value>
  | { readonly [field: string]: Value };

export function tla(value: Value): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "boolean") return value ? "TRUE" : "FALSE";
  if (typeof value === "number" && Number.isInteger(value) && Math.abs(value) < 2 ** 31) {
    return `${value}`;
  }
  if (typeof value !== "object" || value === null) {
    throw new RangeError(`TLC has no value for ${value}.`);
  }
  if (Array.isArray(value)) return `<<${value.map(tla).join(", ")}>>`;
  if (value instanceof Set) return `{${[...value].map(tla).sort().join(", ")}}`;
  if (value instanceof Map) {
    const pairs = [...value].map(([key, part]) => `${tla(key)} :> ${tla(part)}`);
    return pairs.length === 0 ? "<<>>" : `(${pairs.join(" @@ ")})`;
  }
  const fields = Object.entries(value).map(([name, part]) => `${name} |-> ${tla(part)}`);
  return fields.length === 0 ? "<<>>" : `[${fields.join(", ")}]`;
}
