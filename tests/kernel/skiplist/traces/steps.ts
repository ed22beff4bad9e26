// Turns the accesses of a map's workers into steps of SkipList.tla. It knows the layout of memory,
// and nothing of the protocol's order: for each access it offers every action that makes one of that
// kind, and the spec must have the worker at that very word.
import { wordOf } from "../../../../src/base/memory/references.ts";
import * as slotLayout from "../../../../src/base/owners/slots.ts";
import { holderOf, VERSION_MASK, WRITER } from "../../../../src/kernel/header-lock/header.ts";
import { liveEntriesOf } from "../../../../src/kernel/skiplist/tree/nodes.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import type { Access, Facts, Trace } from "../../../harness/mod.ts";
import type { Actor } from "./actor.ts";
import type { NumberMap } from "./calls.ts";
import { type Cell, Names, type Place, RETIRED } from "./names.ts";

const { EPOCH, FRESH, JOURNAL, MAX_FRESH, MAX_PINS, PINS, TALLY } = slotLayout;
const ARMS = ["ArmAppend", "ArmExchange", "Compact", "SplitLeaf", "SplitInner"];
const MERGES = ["MergeLeaves", "MergeInner"];
/** What a worker may decide, with no access that others could disturb, once it has a latch. */
const DECISIONS = ["Recheck", "Forget", "Grow", "Spare", "EndSweep"];
const READS = ["CheckHeader", "Yield", "LockCandidate", "AwaitCandidate"];

/** An armed journal: its commit word, and the cells that it retires. */
interface Change {
  readonly word: number;
  readonly retired: Cell[];
}

export class Translator {
  readonly names: Names;
  /** By the name of a simulated worker. */
  readonly actors = new Map<string, Actor>();
  readonly #trace: Trace;
  readonly #attachment;
  readonly #heapLatches: Set<number>;
  readonly #changes = new Map<number, Change>();

  constructor(map: NumberMap, trace: Trace) {
    this.names = new Names(map);
    this.#trace = trace;
    this.#attachment = coreOf(map).attachment;
    this.#heapLatches = new Set(this.#attachment.cells.heaps.all.map((heap) => heap.latchWord));
  }

  /** Whether a worker may be held before an access. The allocator has traces of its own. */
  isStop({ worker, word, atomic, kind }: Access): boolean {
    const actor = this.actors.get(worker);
    if (actor === undefined || !atomic || actor.isInHeap) return false;
    const cell = this.names.placeOf(word)?.cell;
    if (cell !== undefined) return cell.kind !== "unnamed" && !(cell.isRetired && kind === "store");
    const offset = word - actor.base;
    const isPin = kind === "store" && offset >= PINS && offset < PINS + MAX_PINS;
    return isPin || word === this.#attachment.locks.wrapsWord;
  }

  translate(access: Access): void {
    const actor = this.actors.get(access.worker);
    if (actor === undefined) return;
    const { word, kind, args, result } = access;
    if (this.#heapLatches.has(word) && kind === "swap" && result) {
      actor.isInHeap = args[2] !== 0;
      if (!actor.isInHeap) this.#noteFresh(actor);
    }
    if (actor.isInHeap) return;
    const isWait = kind === "sleep" || kind === "poll" && args[2] as number > 0;
    if (isWait && (actor.guard.isInside || actor.guard.latched.size > 0)) {
      this.#trace.refuse(access, "it waits inside an epoch, or with a latch");
    }
    const place = this.names.placeOf(word);
    if (place === undefined) this.#outsideTree(actor, access);
    else if (place.cell.kind !== "unnamed") this.#inTree(actor, access, place);
    actor.previous = access;
  }

  /** Finds the cells that a worker has just allocated. */
  #noteFresh(actor: Actor): void {
    for (let i = 0; i < MAX_FRESH; i++) {
      const ref = this.#attachment.memory.load(actor.base + FRESH + i);
      if (ref !== 0 && ref !== actor.fresh[i]) actor.guard.learned(this.names.allocated(ref));
      actor.fresh[i] = ref;
    }
  }

  #outsideTree(actor: Actor, access: Access): void {
    const { word, kind, args, result } = access;
    const { guard, w } = actor;
    const value = args[1] as number;
    const offset = word - actor.base;
    if (word === this.#attachment.locks.wrapsWord) {
      if (kind === "load") return actor.at(["wraps", 0, 0], ["LoadWraps", "CompareWraps"]);
      if (kind !== "add") this.#trace.refuse(access);
      actor.maybe(["TimeOut"]);
      actor.take(["CountWrap", "CountWrapAgain"], { wraps: this.#attachment.locks.wraps() });
    } else if (word === this.#attachment.cells.epochs.epochWord && kind === "load") {
      guard.loadedEpoch(result as number);
      if (actor.hasJustPinned && actor.isScanning && !guard.hasSearchPassed) this.#trust(actor);
    } else if (word === actor.servedBase + JOURNAL && access.writes) {
      if (value < 0) this.#arm(actor, access, -value);
      else if (this.#changes.has(w)) this.#disarm(actor);
    } else if (kind === "store" && offset === EPOCH) {
      guard.storedEpoch(value);
    } else if (kind === "store" && offset >= PINS && offset < PINS + MAX_PINS) {
      guard.storedPin(offset - PINS, value);
    } else if (access.writes && offset >= FRESH && offset < FRESH + MAX_FRESH) {
      actor.fresh[offset - FRESH] = 0;
    }
  }

  #trust(actor: Actor): void {
    const { cell } = actor.guard.topPin!;
    actor.guard.confirmPin(cell);
    actor.take(["Trust"], { [`Pinned(${actor.w})`]: cell.name });
    if (actor.kind === "keys") actor.take(["YieldKey"]);
  }

  #inTree(actor: Actor, access: Access, place: Place): void {
    const { cell, role } = place;
    const isLink = role === "latch" || role === "header";
    // A retired cell's first word links it in a limbo. A recovery may store it again.
    if (cell.isRetired && isLink && (access.kind === "get" || access.kind === "store")) return;
    const isSafe = cell === this.names.anchor || actor.guard.protects(cell) || actor.isRecoverer;
    if (!isSafe) this.#trace.refuse(access, "no epoch or pin protects this cell");
    if (role === "ref" && !access.writes) {
      const child = cell.children[place.slot - 1];
      if (child !== undefined) actor.guard.learned(child);
    }
    if (!access.atomic) this.#plain(actor, access, place);
    else if (access.kind === "store") this.#store(actor, access, place);
    else if (role === "latch") this.#latch(actor, access, cell);
    else if (role === "header") this.#header(actor, access, cell);
    else if (role === "count") this.#count(actor, access, cell);
    else if (access.kind === "load") this.#load(actor, access, place);
    else this.#trace.refuse(access);
  }

  /** A plain read takes no step, so one in place of an atomic load leaves the spec behind. */
  #plain({ w, guard }: Actor, access: Access, { cell, role, slot }: Place): void {
    const isHolder = this.names.holder(cell) === w;
    if (role === "value") {
      const isLocked = guard.topPin?.cell === cell && guard.topPin.isLocked && !access.writes;
      if (!isHolder && !isLocked) this.#trace.refuse(access, "the value is not locked");
    } else if (access.writes) {
      const isUnseen = cell.kind === "leaf" && slot > this.names.width(cell);
      if (!isHolder || !isUnseen) this.#trace.refuse(access);
    }
  }

  #load(actor: Actor, access: Access, { cell, role, slot }: Place): void {
    const { guard, w } = actor;
    if (guard.latched.has(cell) && !actor.isNearest) {
      actor.hasLookedAgain = true;
    } else if (role === "counts") {
      const size = `LoadSize(${w}) /\\ SeeSize(${w}, ${liveEntriesOf(access.result as number)})`;
      actor.at([role, cell.name, 0], ["LoadCounts", "ConfirmCount", size]);
    } else if (cell === this.names.anchor) {
      guard.loadedRoot();
      if (actor.mayInsert) actor.maybe(["SkipRecall"]);
      actor.at([role, cell.name, slot], ["LoadRoot"]);
    } else if (cell.kind === "inner") {
      actor.at([role, cell.name, slot], ["LoadChild", "LoadSibling"]);
    } else if (guard.isInside) {
      actor.at([role, cell.name, slot], ["LoadRecord", "ConfirmEntry"]);
    } else {
      const current = cell.children[slot - 1];
      if (current !== undefined) guard.confirmPin(current);
      const pinned = { [`Pinned(${w})`]: guard.topPin?.cell.name ?? 0 };
      actor.at([role, cell.name, slot], ["CheckEntry"], pinned);
    }
  }

  #latch(actor: Actor, access: Access, node: Cell): void {
    const { kind, args, result, word } = access;
    const target = ["latch", node.name, 0] as const;
    const hasJustFailed = actor.failedWord === word;
    actor.failedWord = undefined;
    if (kind === "swap" && args[2] === 0) {
      actor.guard.latched.delete(node);
      // The latch of a node that it has retired stays as it is.
      if (result) actor.release(this.names.lockOf(node));
    } else if (kind === "swap" && result) {
      actor.guard.latched.add(node);
      actor.hasLookedAgain = false;
      actor.at(target, ["Latch", "Recall", "Freeze"], this.names.lockOf(node));
      actor.maybe(DECISIONS);
    } else if (kind === "swap") {
      actor.expectAt(target);
      actor.maybe(["MissRecall"]);
      actor.failedWord = word;
    } else if (kind === "load" && !hasJustFailed) {
      actor.at(target, ["Await", "CheckLeaf", "ConfirmLeaf"]);
      if (actor.kind === "keys") actor.maybe(["YieldKey"]);
    } else if (kind === "poll" && args[2] as number > 0) {
      actor.at(target, [result ? "Wake" : "TimeOut"]);
    } else if (kind === "load" ? result as number < 0 : kind === "poll" && !result) {
      actor.at(target, ["Miss", "MissFreeze"]);
      actor.passEmptyUnlatch();
    } else if (kind !== "load" && kind !== "poll") {
      this.#trace.refuse(access);
    }
  }

  /** How a worker waits for a header is for spec/header-lock, and takes no step here. */
  #header(actor: Actor, access: Access, record: Cell): void {
    const { kind, args, result } = access;
    const target = ["header", record.name, 0] as const;
    const lock = this.names.lockOf(record);
    if (kind === "load") return this.#loadHeader(actor, result as number, record);
    if (kind === "add") this.#trace.refuse(access);
    if (kind !== "swap") return;
    if (!result) return actor.maybe(["MissClaim"]);
    const [before, after] = [args[1] as number, args[2] as number];
    if (holderOf(before) === holderOf(after)) {
      this.#trace.expect(lock);
    } else if (holderOf(after) !== 0) {
      actor.at(target, ["Claim", "ClaimNext", "Open"], lock);
    } else {
      if ((before & WRITER) !== 0) actor.maybe(["TimeOut"]);
      actor.release(lock);
    }
  }

  #loadHeader(actor: Actor, header: number, record: Cell): void {
    const pin = actor.guard.topPin;
    const isOpen = header >= 0 && (header & WRITER) !== 0;
    if (pin?.cell === record && pin.isReading) {
      pin.isLocked = header >= 0 && !isOpen;
      actor.expectAt(["header", record.name, 0]);
      if (isOpen) actor.maybe(["LockCandidate"]);
      else actor.take(READS);
    } else if (header < 0) {
      actor.maybe(["Claim", "Open"]);
    } else if (holderOf(header) !== 0 && actor.kind === "clear") {
      actor.maybe(["MissClaim"]);
    }
  }

  #count(actor: Actor, access: Access, counter: Cell): void {
    const { kind, args, result } = access;
    if (kind === "load") {
      const isSealed = ((result as number) & 1) === 1;
      actor.maybe(["ReadCount", "MissAdd", ...isSealed ? ["Seal"] : []]);
    } else if (kind !== "swap") {
      this.#trace.refuse(access);
    } else if (result) {
      const action = ((args[2] as number) & 1) === 1 ? "Seal" : "Add";
      actor.at(["count", counter.name, 0], [action], this.names.contentOf(counter));
    }
  }

  #store(actor: Actor, access: Access, { cell, role, slot }: Place): void {
    const value = access.args[1] as number;
    if (access.word === this.#changes.get(actor.w)?.word) {
      const facts = { ...this.names.contentOf(cell), TreeHoldsMap: true };
      actor.at([role, cell.name, slot], ["Commit"], facts);
    } else if (value < 0 && this.names.holder(cell) === RETIRED) {
      cell.isRetired = true;
      actor.take(["RetireOne"], this.names.lockOf(cell));
    } else if (role !== "counts") {
      this.#trace.refuse(access);
    }
    if (role !== "counts") return;
    this.#trace.expect({
      [`Size(${cell.name})`]: liveEntriesOf(value),
      [`me[${actor.w}].pc`]: "retire",
      ...this.names.contentOf(cell),
    });
  }

  /** The journal says what the change is. One that touches nothing linked is the allocator's own. */
  #arm(actor: Actor, access: Access, length: number): void {
    const { names } = this;
    const { memory } = this.#attachment;
    const entries = Array.from({ length }, (_, i) => {
      const word = memory.load(access.word + 1 + 2 * i);
      return { word, value: memory.load(access.word + 2 + 2 * i), place: names.placeOf(word) };
    });
    const stores = entries.filter(({ place }) => place && place.cell.kind !== "unnamed");
    if (stores.length === 0) return;
    const { word, value, place } = stores[0];
    const node = place!.cell;
    const isAppend = place!.role === "counts";
    const slot = isAppend ? names.width(node) + 1 : place!.slot;
    if (slot === 0) this.#trace.refuse(access, "the journal does not begin with its commit");
    const linked = names.cellAt(isAppend ? memory.load(names.refWord(node, slot)) : value);
    const retired = stores.filter((store) => store.value < 0).map(({ place }) => place!.cell);
    const tallyWord = actor.base + TALLY;
    const tally = entries.find((entry) => entry.word === tallyWord)?.value;
    const built = linked === undefined ? {} : this.#name(actor, linked, node);
    this.#changes.set(actor.w, { word, retired });
    if (!actor.hasLookedAgain) this.#trace.expect({ [`MustLookAgain(${actor.w})`]: false });
    actor.take([...ARMS, ...MERGES], {
      ...built,
      [`journal[${actor.w}]`]: {
        node: node.name,
        slot,
        ref: linked?.name ?? 0,
        key: node.kind === "leaf" ? names.keyAt(node, slot) : 0,
        unlinks: new Set(retired.filter(({ kind }) => kind !== "record").map(({ name }) => name)),
        old: retired.find(({ kind }) => kind === "record")?.name ?? 0,
        tally: tally === undefined ? 0 : tally - memory.load(tallyWord),
      },
    });
  }

  /** Names what is about to be linked under a node, and reads it. */
  #name(actor: Actor, cell: Cell, parent: Cell): Facts {
    const { names } = this;
    if (parent.kind === "leaf") {
      names.nameRecord(cell, actor.w);
      return { ...names.lockOf(cell), ...names.contentOf(cell) };
    }
    return Object.assign({}, ...names.nameNodes(cell).map((node) => names.contentOf(node)));
  }

  #disarm(actor: Actor): void {
    const { retired } = this.#changes.get(actor.w)!;
    this.#changes.delete(actor.w);
    const locks = retired.map((cell) => this.names.lockOf(cell));
    actor.take(["Retire"], Object.assign({ NoUseAfterFree: true }, ...locks));
    if (actor.kind === "clear") actor.maybe(["EndSweep"]);
    if (actor.isRecoverer) actor.passEmptyUnlatch();
    else if (retired.length > 0 && retired[0].kind !== "record") actor.passEmptyUnlatch();
  }

  /** Sets a record's version to the highest, if nobody holds it. */
  age(record: Cell): void {
    if (this.names.holder(record) !== 0) return;
    this.#attachment.memory.store(wordOf(record.ref), VERSION_MASK);
    this.#trace.unobservedStep(`Age(${record.name})`, this.names.lockOf(record));
  }
}
