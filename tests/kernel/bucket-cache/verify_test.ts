import { assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CorruptionError } from "../../../mod.ts";
import { RECORD } from "../../../src/kernel/allocator/heap/striped_heaps.ts";
import { coreOf } from "../../../src/kernel/bucket-cache/bucket_cache.ts";
import type { AttachedCache } from "../../../src/kernel/bucket-cache/attached_cache.ts";
import {
  hashWord,
  LOADING,
  nextWord,
  olderWord,
  PROBATION,
  timeWord,
} from "../../../src/kernel/bucket-cache/entries/entry.ts";
import { numbers, range } from "./support.ts";

type Core = AttachedCache<number, number>;
type Damage = (core: Core, ref: number, flip: (word: number, bits: number) => void) => void;

/** Each is one fault, done to a sound cache, with a record of it to hand. */
const DAMAGE: Record<string, Damage> = {
  "a wrong hash": (_, ref, flip) => flip(hashWord(ref), 1 << 20),
  "a changed key": ({ attachment }, ref, flip) => flip(attachment.keys.start(ref) / 4, 1),
  "a chain that loops": ({ attachment }, ref) => attachment.memory.set(nextWord(ref), ref),
  "a record lost from its chain": ({ attachment: { memory }, entries }, ref) =>
    memory.set(entries.table.linkTo(ref), memory.get(nextWord(ref))),
  "a broken queue": ({ attachment }, ref) => attachment.memory.set(olderWord(ref), ref),
  "an entry among the loads": (_, ref, flip) => flip(2 * ref, LOADING),
  "an expiry before its deadline": ({ attachment }, ref) => attachment.memory.set(timeWord(ref), 1),
  "a wrong count in a queue": ({ entries }, _, flip) => flip(entries.words.queues + 1, 1),
  "a wrong count in a class": ({ entries }, _, flip) => flip(entries.words.sizeClasses, 1),
  "more entries than the limit": ({ entries }) => entries.limits.maxEntries = 99,
  "more bytes than the limit": ({ entries }) => entries.limits.maxBytes = 1000,
  "a latch left held": ({ entries }, _, flip) => flip(entries.words.latch, 9),
  "a leaked cell": ({ attachment: { cells } }) => {
    cells.allocate(RECORD, 64);
    cells.stagePublished(1);
    cells.commit();
  },
};

describe("verify finds", () => {
  for (const [name, damage] of Object.entries(DAMAGE)) {
    it(name, () => {
      const cache = numbers({ ttl: 1e9 }), core = coreOf(cache), { memory } = core.attachment;
      for (const key of range(0, 100)) cache.set(key, key);
      cache.verify();
      const ref = core.entries.queues.oldest(PROBATION);
      damage(core, ref, (word, bits) => memory.set(word, memory.get(word) ^ bits));
      assertThrows(() => cache.verify(), CorruptionError);
    });
  }
});
