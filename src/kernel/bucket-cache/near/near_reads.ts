// The option `near`: an attachment keeps decoded, frozen values, and gives them out for as long as
// their entries stand. It has three ways to know that, each slower than the one before:
//
// 1. No writer has alerted it since it last checked this value (alerts.ts).
// 2. The value's version and the era are what they were (versions.ts).
// 3. A search finds the same bytes. Keys share versions, so this is what keeps an object the same
//    while other keys are written.
//
// What must always hold, even if a writer dies between any two steps:
// - What a read returns was linked under its key at some moment of that call.
// - A read waits for nobody.
//
// The spec is spec/near/Near.tla, where these are `NeverStale` and `ReaderNeverWaits`. A comment such
// as `// CheckVersion` names its action. The writer's side is `Versions.stageChange`.
import type { Memory } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import type { Attachment, Frame } from "../../record/attachment.ts";
import { expiryOf, hashWord, stateWord, USES_MASK } from "../entries/entry.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import type { KeyOperations } from "../key_operations.ts";
import { HITS } from "../layout.ts";
import type { Alerts } from "./alerts.ts";
import { bytesAsText, type Decoder, decoderFor } from "./decoding.ts";
import { type Kept, KeptValues, MOST_USES, NEVER } from "./kept_values.ts";
import type { Versions } from "./versions.ts";

/** The codecs whose keys are equal just when a `Map` says so. Others go by their bytes. */
const SELF_IDENTIFYING: readonly unknown[] = ["string", "number", "bigint"];
/** An alert costs its writer a look at every slot. So many hits come between two, at the least. */
const LEAST_PATIENCE = 1024;
const MOST_PATIENCE = 2 ** 18;

/** The reads of an attachment that has `near`. */
export class NearReads<K, V> {
  /** How many more hits it takes by their versions, before it listens for alerts. */
  hitsUntilListening = 0;
  readonly #attachment: Attachment<K, V>;
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #entries: LinkedEntries;
  readonly #versions: Versions;
  readonly #alerts: Alerts;
  readonly #keyOperations: KeyOperations<K, V>;
  readonly #decoder: Decoder<V>;
  readonly #kept: KeptValues<V>;
  readonly #isKeyItsId: boolean;
  /** Numbers the quiet spells: each lasts from `listen` until an alert is heard. */
  #spell = 0;
  #isListening = false;
  #hitsInSpell = 0;
  #patience = LEAST_PATIENCE;

  constructor(
    attachment: Attachment<K, V>,
    maxCount: number,
    parts: { entries: LinkedEntries; keyOperations: KeyOperations<K, V> },
  ) {
    this.#attachment = attachment;
    this.#owner = attachment.owner;
    this.#memory = attachment.memory;
    this.#entries = parts.entries;
    this.#versions = parts.entries.versions;
    this.#alerts = parts.entries.versions.alerts;
    this.#keyOperations = parts.keyOperations;
    this.#decoder = decoderFor(attachment);
    this.#kept = new KeptValues(maxCount);
    this.#isKeyItsId = SELF_IDENTIFYING.includes(attachment.settings.keys);
  }

  get(key: K): V | undefined {
    const kept = this.#find(key);
    return kept !== undefined && this.#tryHit(kept) ? kept.value : this.#search(key, kept);
  }

  peek(key: K): V | undefined {
    const kept = this.#find(key);
    const isServed = kept !== undefined && this.#isLive(kept) && this.#isCurrent(kept);
    return isServed ? kept.value : this.#keyOperations.peek(key);
  }

  /** As `get`, if that needs no search. Otherwise it counts nothing. */
  tryGet(key: K): { value: V } | undefined {
    const kept = this.#find(key);
    return kept !== undefined && this.#tryHit(kept) ? { value: kept.value! } : undefined;
  }

  /** Leaves the epoch in which an entry was found, and returns its value, which it then keeps. */
  leaveWithValue(ref: number, frame: Frame): V {
    const id = this.#idOf(ref, frame);
    return this.#leaveAndKeep(ref, frame, id, this.#kept.get(id));
  }

  clear(): void {
    this.#kept.clear();
  }

  #find(key: K): Kept<V> | undefined {
    const owner = this.#owner;
    if (owner.operations.needsRepair || !owner.isOpen) owner.checkOpen();
    return this.#kept.get(this.#isKeyItsId ? key : this.#encodeId(key));
  }

  #encodeId(key: K): string {
    return this.#attachment.within((frame) => bytesAsText(this.#attachment.encodeKey(key, frame)));
  }

  /** It runs no code of a user's, as the caller is in an epoch. */
  #idOf(ref: number, { value: bytes }: Frame): unknown {
    const { keys, keyCoder } = this.#attachment;
    keys.copy(ref, bytes);
    return this.#isKeyItsId ? keyCoder.read(bytes, 0, bytes.length) : bytesAsText(bytes);
  }

  /** Counts a hit, if a value is known to be its key's. */
  #tryHit(kept: Kept<V>): boolean {
    if (kept.uses < MOST_USES) kept.uses++;
    if (!this.#isLive(kept)) return false;
    if (kept.spell === this.#spell) {
      if (this.#alerts.tryCountHit()) {
        if (this.#hitsInSpell < MOST_PATIENCE) this.#hitsInSpell++;
        return true;
      }
      this.#endSpell();
    }
    return this.#tryHitByVersion(kept);
  }

  #tryHitByVersion(kept: Kept<V>): boolean {
    if (!this.#isListening) this.#listenIfDue();
    const tick = this.#memory.load(this.#entries.words.tick);
    const isCurrent = kept.tick === tick ? this.#isCurrent(kept) : this.#useIfCurrent(kept, tick);
    if (!isCurrent) return false;
    // A quiet hit tells the policy nothing, so it must have nothing left to learn.
    if (this.#isListening && kept.tick === tick) kept.spell = this.#spell;
    this.#entries.counts.countOwn(HITS);
    return true;
  }

  #isLive(kept: Kept<V>): boolean {
    return kept.isLasting || this.#entries.clock.now() < kept.expiryMs;
  }

  #isCurrent(kept: Kept<V>): boolean {
    return this.#memory.load(kept.versionWord) === kept.version && // CheckVersion
      this.#versions.loadEra() === kept.era; // CheckEra
  }

  /** The epoch keeps a record that was current from being freed while it is told of the use. */
  #useIfCurrent(kept: Kept<V>, tick: number): boolean {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      attachment.cells.epochs.enter();
      const isCurrent = this.#isCurrent(kept);
      if (isCurrent) {
        this.#entries.policy.touch(kept.ref);
        this.#noteUses(kept, this.#memory.load(stateWord(kept.ref)), tick);
      }
      attachment.cells.epochs.leave();
      return isCurrent;
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  #noteUses(kept: Kept<V>, state: number, tick: number): void {
    kept.tick = (state & USES_MASK) === USES_MASK ? tick : NEVER;
  }

  #listenIfDue(): void {
    if (this.hitsUntilListening > 0) {
      this.hitsUntilListening--;
      return;
    }
    this.#alerts.listen();
    this.#hitsInSpell = 0;
    this.#isListening = true;
  }

  /** After a short spell, it waits twice as long for the next. */
  #endSpell(): void {
    this.#isListening = false;
    this.#spell++;
    const wasShort = this.#hitsInSpell < this.#patience;
    this.#patience = wasShort ? Math.min(2 * this.#patience, MOST_PATIENCE) : LEAST_PATIENCE;
    this.hitsUntilListening = this.#patience;
  }

  /** `old` is what `#find` gave. */
  #search(key: K, old: Kept<V> | undefined): V | undefined {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const ref = this.#keyOperations.enterAndUse(attachment.encodeKey(key, frame)); // Find
      if (ref === 0) {
        if (old !== undefined) this.#kept.empty(old);
        return undefined;
      }
      // An object may have changed since it was first encoded.
      if (!this.#isKeyItsId) return this.leaveWithValue(ref, frame);
      return this.#leaveAndKeep(ref, frame, key, old);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  #leaveAndKeep(ref: number, frame: Frame, id: unknown, old: Kept<V> | undefined): V {
    const attachment = this.#attachment;
    const memory = this.#memory;
    const versions = this.#versions;
    // A counter changes with no commit, and so with no new version.
    if (attachment.records.counters.isCounter(ref)) {
      if (old !== undefined) this.#kept.empty(old);
      return this.#keyOperations.leaveWithCopy(ref, frame);
    }
    const era = versions.loadEra(); // LoadEra
    const version = versions.loadVersionOf(ref);
    const versionWord = versions.wordOf(ref);
    const hash = memory.get(hashWord(ref));
    const expiryMs = expiryOf(memory, ref);
    const copy = attachment.copyValue(ref, frame);
    const sizeBytes = attachment.keys.length(ref) + copy.length;
    attachment.cells.epochs.leave();

    const text = this.#decoder.textOf(copy);
    let kept = old;
    if (kept === undefined || kept.text !== text) {
      const value = this.#decoder.decode(copy, text);
      if (!this.#decoder.tryFreeze(value)) {
        if (old !== undefined) this.#kept.empty(old);
        return value;
      }
      kept = this.#kept.place(id, hash, sizeBytes, old);
      if (kept === undefined) return value;
      kept.value = value;
      kept.text = text;
    }
    // No call comes between these, so an exception cannot leave a value with another's version.
    kept.spell = NEVER;
    kept.tick = NEVER;
    kept.ref = ref;
    kept.isLasting = expiryMs === Infinity;
    kept.expiryMs = expiryMs;
    kept.versionWord = versionWord;
    kept.era = era;
    kept.version = version;
    return kept.value!;
  }
}
