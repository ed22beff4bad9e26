// Keyv 5 leaves it to its store to pick out a namespace's entries.
import { wrongType } from "../../base/errors/arguments.ts";

export function inNamespace<K, V>(
  entries: IterableIterator<[K, V]>,
  namespace: string | undefined,
): IterableIterator<[K, V]> {
  if (namespace === undefined || namespace === "") return entries;
  if (typeof namespace !== "string") throw wrongType("Keyv's namespace", "a string", namespace);
  return withPrefix(entries, `${namespace}:`);
}

function* withPrefix<K, V>(entries: Iterable<[K, V]>, prefix: string): Generator<[K, V]> {
  for (const [key, value] of entries) {
    if (typeof key === "string" && key.startsWith(prefix)) yield [key, value];
  }
}
