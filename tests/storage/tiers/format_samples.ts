// What the fixtures of the shared tiers hold. Add samples only with a new fixture.
import { codecs } from "../../../mod.ts";
import { newMemory } from "./caches.ts";

const flag = { id: "flag/1", encode: (on) => Uint8Array.of(+on), decode: ([byte]) => byte === 1 };

/** Each is a codec for both keys and values, a key, and a value. */
export const SAMPLES = [
  [codecs.string, "chêne 🌳", "Quercus"],
  [codecs.string, "a long key ".repeat(50), "under its hash in KV"],
  [codecs.string, "in pieces", "ash ".repeat(17_000)],
  [codecs.bytes, Uint8Array.of(0, 255), Uint8Array.of(1, 0, 128)],
  [codecs.number, -1.5, 2 ** 60],
  [codecs.bigint, -(2n ** 70n), 2n ** 65n],
  [codecs.json, { id: [1, "a"] }, { leaves: null }],
  [codecs.tuple(codecs.string, codecs.number), ["a\0b", 2], ["c", -3]],
  [flag, true, false],
];

/** Stores every sample in a tier, every second one with the priority "memory". */
export async function writeSamples(make, newTier) {
  for (const [index, [codec, key, value]] of SAMPLES.entries()) {
    const cache = make(newMemory({ keys: codec, values: codec }), [await newTier()]);
    await cache.set(key, value, index % 2 === 0 ? {} : { priority: "memory" });
    await cache.close();
  }
}

/** What a tier has for each sample's key. */
export async function readSamples(make, newTier) {
  const values = [];
  for (const [codec, key] of SAMPLES) {
    const cache = make(newMemory({ keys: codec, values: codec }), [await newTier()]);
    values.push(await cache.get(key));
    await cache.close();
  }
  return values;
}
