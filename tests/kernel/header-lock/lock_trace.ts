// Turns the accesses to some header locks into steps of HeaderLock.tla. A worker of that spec is one
// slot's use of one lock.
import { READING } from "../../../src/kernel/allocator/reclamation/pins.ts";
import * as headers from "../../../src/kernel/header-lock/header.ts";
import { HELD, MAX_PINS, PINS } from "../../../src/base/owners/slots.ts";
import { type Access, type Facts, stay, type Step, tla, type Trace } from "../../harness/mod.ts";
import type { SlotWords } from "../slot_words.ts";
import { LAST_VERSION } from "./client.ts";

/** The spec's versions stand for the code's first two and last two, so that both wrap together. */
export const VERSIONS = 4;
const SKIPPED_VERSIONS = LAST_VERSION + 1 - VERSIONS;
/** Of the words from a slot's life on: the one that only a `LockTimeoutError` loads. */
const NAME_LENGTH = 3;
/** A scan follows a swap or a notify. After any of these, a look at the slots is for blame. */
const BEFORE_BLAME = /(load|poll) header|(get|store) pins/;

export interface Lock {
  readonly slots: SlotWords;
  readonly ref: number;
  readonly wrapsWord: number;
}

/** One attachment, and what it has shown of the call that it is in. */
export class Caller {
  /** The kinds of the spec's calls that its call may make. */
  kinds: readonly string[] = [];
  /** The lock that its call is about. */
  lock: Lock | undefined;
  /** Its last two accesses, by their kinds and the parts that they touched. */
  recent = ["", ""];
  /** The lock whose sleepers it has woken. Its next write there begins with a load and a pause. */
  wokeAt: Lock | undefined;
  isPausing = false;
  /** It has given up, and is looking for a name to blame. */
  isBlaming = false;

  /** A recoverer acts for the `slot` of the dead. */
  constructor(public slot: number) {}
}

export class LockTrace {
  /** By lock and word: each pin for reading, and the step at which the last was dropped. */
  readonly #pins = new Set<string>();
  readonly #dropped = new Map<string, Step>();

  /** Each lock has `slotCount` slots, all in use. */
  constructor(readonly trace: Trace, readonly locks: readonly Lock[], readonly slotCount: number) {
    trace.observe(() => this.#observe());
  }

  static worker(lockIndex: number, slot: number, slotCount: number): number {
    return lockIndex * slotCount + slot;
  }

  worker(lock: Lock, slot: number): number {
    return LockTrace.worker(this.locks.indexOf(lock), slot, this.slotCount);
  }

  header({ slots, ref }: Lock): number {
    return slots.memory.load(2 * ref);
  }

  /** The loads of one slot's pins are one step of the spec, so only the first is a stop. */
  isStop(access: Access): boolean {
    const place = this.#locksIn(access)[0]?.slots.locate(access.word);
    if (place === undefined) return access.atomic;
    return access.atomic && place.part === "pins" && (access.kind !== "load" || place.index === 0);
  }

  /** False if the access is none of the locks' business. */
  translate(access: Access, caller: Caller): boolean {
    const { kind, word } = access, locks = this.#locksIn(access);
    const place = locks[0].slots.locate(word), headed = locks.find(({ ref }) => word === 2 * ref);
    const part = headed ? "header" : word === locks[0].wrapsWord ? "wraps" : place?.part;
    let isKnown = true;
    if (headed) this.#onHeader(access, caller, caller.lock = headed);
    else if (part === "wraps") this.#onWraps(access, caller);
    else if (part === "pins" && kind === "store") this.#onPin(access, caller, place!.slot);
    else if (part === "pins" && kind !== "get") this.#onLook(access, caller, place!.slot);
    else if (part === "used" && BEFORE_BLAME.test(caller.recent[1])) {
      this.#giveUp(access, caller);
    } else if (part === "claim" && place!.index === NAME_LENGTH) this.#giveUp(access, caller);
    else isKnown = part === "pins" || part === "held" && (kind === "get" || kind === "set");
    caller.recent = [caller.recent[1], `${kind} ${part}`];
    for (const lock of locks) this.#checkRecoverable(access, lock);
    return isKnown;
  }

  /** A call or a recovery has ended, and its slot holds nothing of these locks. */
  end(caller: Caller, locks: readonly Lock[]): void {
    caller.isBlaming = false;
    caller.lock = undefined;
    for (const lock of locks) {
      const w = this.worker(lock, caller.slot);
      if (caller.kinds.includes("recover")) this.#recoverUnheld(w);
      this.trace.step(stay(`Is(${w}, "idle")`));
      if (lock.slots.load(caller.slot, HELD) !== 0 || lock.slots.load(caller.slot, PINS) !== 0) {
        throw new Error(`Slot ${caller.slot} is left with a pin, or a note of a header.`);
      }
    }
  }

  crash(lock: Lock, slot: number): void {
    const w = this.worker(lock, slot);
    this.trace.step([`Crash(${w})`, stay(`call[${w}].pc \\in {"idle", "dead"}`)]);
  }

  #locksIn({ memory }: Access): Lock[] {
    return this.locks.filter(({ slots }) => slots.memory.buffer === memory.buffer);
  }

  #observe(): Facts {
    const reading = new Set<number>(), facts: Facts = { reading };
    for (const [index, lock] of this.locks.entries()) {
      const word = this.header(lock), deleted = headers.isDeleted(word);
      const bits = deleted ? 0 : word, holder = headers.holderOf(bits);
      const version = (bits & headers.VERSION_MASK) / headers.VERSION_STEP;
      facts[`header[${index + 1}]`] = {
        deleted,
        version: version < VERSIONS / 2 ? version : version - SKIPPED_VERSIONS,
        holder: holder && this.worker(lock, holder),
        open: (bits & headers.OPEN) !== 0,
        sleepers: (bits & headers.SLEEPERS) !== 0,
      };
      for (let slot = 1; slot <= this.slotCount; slot++) {
        if (pinsOf(lock, slot).includes(lock.ref | READING)) reading.add(this.worker(lock, slot));
      }
    }
    return facts;
  }

  /** The spec leaves out the slot's note of the headers that it holds, on which recovery relies. */
  #checkRecoverable(access: Access, lock: Lock): void {
    const header = this.header(lock), slot = headers.holderOf(header);
    if (headers.isDeleted(header) || slot === 0) return;
    const held = lock.slots.load(slot, HELD);
    if (pinsOf(lock, slot).some((pin, i) => (pin & ~READING) === lock.ref && held >> i & 1)) return;
    this.trace.refuse(access, "recovery would not find the header");
  }

  #onHeader(access: Access, caller: Caller, lock: Lock): void {
    const { kind, args, result } = access, { trace } = this, w = this.worker(lock, caller.slot);
    const step = (...names: string[]) => trace.step(names.map((name) => `${name}(${w})`));
    if (kind === "load") {
      this.#onLoad(caller, lock, w);
    } else if (kind === "poll" && caller.isPausing) {
      caller.isPausing = false;
    } else if (kind === "poll" && result) {
      trace.expect({ [`Header(${w}) = Seen(${w})`]: false });
      step("AwaitClaim", "FlagSleeper");
    } else if (kind === "poll") {
      trace.expect({ [`Is(${w}, "await") /\\ Header(${w}) = Seen(${w})`]: true });
      if (args[2] !== 0) step("AwaitClaim");
    } else if (kind === "swap") {
      trace.expect({ [`Header(${w}) = Seen(${w})`]: result as boolean });
      if (result) this.#skipVersions(lock);
      step("Take", "Steal", "StandAside", "Reopen", "Release", "Retry", "FlagSleeper");
      const [, old, next] = args as number[];
      if (result && headers.holderOf(next) === 0 && old & headers.SLEEPERS) caller.wokeAt = lock;
    } else if (kind === "sleep") {
      trace.step(`Sleep(${w})`, { [`${w} \\in asleep`]: result === "asleep" });
    } else if (kind === "wake") {
      step(result ? "Wake" : "EndSlice");
    } else if (kind === "notify") {
      step("Notify");
    } else if (kind === "store") {
      step("Retire", "Delete");
    } else {
      trace.refuse(access);
    }
  }

  #onLoad(caller: Caller, lock: Lock, w: number): void {
    const { trace } = this;
    if (`${caller.recent}` === "get held,get pins") {
      // An update that finds another version does not load the count of wraps again.
      if (caller.kinds.includes("update")) {
        const differs = `Compare(${w}) /\\ Header(${w}).version # basis[${w}].version`;
        trace.unobservedStep([differs, stay(`~Is(${w}, "compare")`)]);
      }
      // The note of a header comes before the swap, so it may be of one that the slot never had.
      const isUnheld =
        `call[${w}].pc \\in {"idle", "unpin", "load"} /\\ Header(${w}).holder # ${w}`;
      trace.step([`LoadOwn(${w})`, `Recover(${w})`, stay(isUnheld)]);
    } else if (caller.wokeAt === lock && caller.kinds.some((kind) => /write|delete/.test(kind))) {
      caller.wokeAt = undefined;
      caller.isPausing = true;
      trace.step(stay(`Is(${w}, "idle")`));
    } else {
      // An upgrade first tries for the header, and may load it again after it was found deleted.
      const isMissed = `Is(${w}, "load") /\\ Header(${w}).holder # Nobody`;
      const isGone = `Is(${w}, "unpin") /\\ Header(${w}).deleted`;
      trace.step([
        ...["CheckHeader", "Peek", "Recheck"].map((name) => `${name}(${w})`),
        `LoadHeader(${w}) /\\ ${isOfKind(w, caller)}`,
        `LoadOwn(${w}) /\\ Is(${w}, "load own")`,
        stay(`Kind(${w}) = "upgrade" /\\ ((${isMissed}) \\/ (${isGone}))`),
      ]);
    }
  }

  #onWraps(access: Access, caller: Caller): void {
    const w = this.worker(caller.lock!, caller.slot);
    if (access.kind === "add" && access.args[1] === 1) return this.trace.step(`CountWrap(${w})`);
    if (access.kind !== "load") this.trace.refuse(access);
    // An update loads the count before it knows which record it will find, or how it will lock it.
    this.trace.step([`LoadWraps(${w})`, `Compare(${w})`, stay(`Is(${w}, "idle")`)]);
  }

  #onPin(access: Access, caller: Caller, slot: number): void {
    const { trace } = this;
    if (slot !== caller.slot) trace.refuse(access, "the pin is another's");
    for (const lock of this.#locksIn(access)) {
      const w = this.worker(lock, slot), key = this.#keyOf(lock, access);
      if (access.args[1] === (lock.ref | READING)) {
        this.#pins.add(key);
        caller.lock = lock;
        trace.step(`Pin(${w}) /\\ ${isOfKind(w, caller)}`);
      } else if (this.#pins.delete(key)) {
        if (caller.kinds.includes("recover")) this.#recoverUnheld(w);
        trace.step([`BackOff(${w})`, `Unpin(${w})`]);
        this.#dropped.set(key, trace.steps.at(-1)!);
      }
    }
  }

  /** A writer looks at another slot's pins. */
  #onLook(access: Access, caller: Caller, slot: number): void {
    const { kind, args, result } = access, { trace } = this, lock = this.#pinnedBy(access, caller);
    if (lock === undefined || caller.isBlaming) return;
    const w = this.worker(lock, caller.slot);
    const [scan, drain] = ["Scan", "Drain"].map((name) => {
      return `${name}(${w}) /\\ NextSlot(${w}) = ${this.worker(lock, slot)}`;
    });
    if (kind === "load") {
      // One whose deadline has passed gives up, whatever it finds.
      if (result === 0) trace.step([scan, drain, stay(`Is(${w}, "drain")`)]);
    } else if (kind !== "poll") {
      trace.refuse(access);
    } else if (result) {
      // By now that slot may be reading again, through another of its pins.
      trace.stepAfter(this.#dropped.get(this.#keyOf(lock, access))!, args[2] === 0 ? scan : drain);
    } else {
      trace.step(args[2] === 0 ? scan : stay(`Is(${w}, "drain")`));
    }
  }

  #giveUp(access: Access, caller: Caller): void {
    const lock = this.#pinnedBy(access, caller);
    if (caller.isBlaming || lock === undefined) return;
    caller.isBlaming = true;
    this.trace.step(`GiveUp(${this.worker(lock, caller.slot)})`);
  }

  /** The lock of a caller's top pin, unless that is a record which the spec does not follow. */
  #pinnedBy(access: Access, { slot }: Caller): Lock | undefined {
    return this.#locksIn(access).find((lock) => {
      return (pinsOf(lock, slot).findLast((pin) => pin !== 0)! & ~READING) === lock.ref;
    });
  }

  /** A recovery makes no access for a header of which the slot has no note. */
  #recoverUnheld(w: number): void {
    const recover = `Recover(${w}) /\\ Header(${w}).holder # ${w}`;
    this.trace.unobservedStep([recover, stay(`~Is(${w}, "dead")`)]);
  }

  #skipVersions(lock: Lock): void {
    if (this.header(lock) !== VERSIONS / 2 * headers.VERSION_STEP) return;
    lock.slots.memory.add(2 * lock.ref, SKIPPED_VERSIONS * headers.VERSION_STEP);
  }

  #keyOf(lock: Lock, { word }: Access): string {
    return `${this.locks.indexOf(lock)} ${word}`;
  }
}

function pinsOf({ slots }: Lock, slot: number): number[] {
  return Array.from({ length: MAX_PINS }, (_, i) => slots.load(slot, PINS + i));
}

/** A call that ends in its first step has no kind. */
function isOfKind(w: number, { kinds }: Caller): string {
  const mayEnd = kinds.includes("try") ? "TRUE" : `Header(${w}).deleted`;
  const kind = `call'[${w}].kind`;
  return `IF ${kind} = "" THEN ${mayEnd} ELSE ${kind} \\in ${tla(new Set(kinds))}`;
}
