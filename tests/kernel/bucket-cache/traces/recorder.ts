// Turns the accesses of workers into steps of spec/bucket-cache. It goes by the word and the kind of
// each access, and never by what the spec expects: TLC decides whether that step was due. A worker
// is held only before such an access, so whatever else it does is a part of the step before.
import { CLOCK_WORDS } from "../../../../src/base/clock/clock.ts";
import { GROUPS, RESHAPES } from "../../../../src/kernel/bucket-cache/index/hash_table.ts";
import type { Access, Simulation, Trace } from "../../../harness/mod.ts";
import { tla, type Value } from "../../../harness/tla.ts";
import type { Facts } from "../../../harness/traces.ts";
import type { Image, Place } from "./image.ts";

const ARMING = [
  ...["Publish", "Displace", "Evict", "Expire", "Shed", "Remove", "Claim", "DropLoad", "Abandon"],
  ...["Sweep", "ArmSplit", "ArmMerge"],
];
const UNLATCHING = ["Unlatch", "Yield", "Refuse", "RemoveNothing", "LoseClaim", "EndTidy"];
const ONLY_TRYING = ["size", "close", "recover"];

/** A call of Calls.tla. */
export type Call = { op: string } & Record<string, Value>;

/** What is known of one worker from its accesses so far. */
export class Actor {
  /** The slot whose steps it takes: its own, or that of a dead worker whom it recovers. */
  w: number;
  op: string | undefined;
  isInside = false;
  lastWord = 0;
  /** The record that its search has reached, and the first time that it read in this epoch. */
  at = 0;
  readAtMs: number | undefined;
  /** From taking the latch until it has read the time: the count of flags that it has loaded. */
  taking: { count?: number } | undefined;
  /** The action whose write of a limit is under way. */
  setting: string | undefined;

  constructor(readonly slot: number) {
    this.w = slot;
  }
}

export class Recorder {
  readonly actors = new Map<string, Actor>();
  readonly #run: Simulation;
  readonly #trace: Trace;
  readonly #image: Image;
  /** By slot: whether the journal that it has armed ends in accounts. */
  readonly #armed = new Map<number, boolean>();
  /** By word: what a slot's pin, lease or fresh record was. */
  readonly #held = new Map<number, number>();
  #realMs = 0;
  #seenMs = 0;

  constructor(run: Simulation, trace: Trace, image: Image) {
    this.#run = run;
    this.#trace = trace;
    this.#image = image;
    const { latch, table } = image.core.entries.words;
    trace.observe(() => ({
      latch: image.get(latch),
      "<<table.groups, table.reshapes>>": [image.get(table + GROUPS), image.get(table + RESHAPES)],
    }));
    trace.expect(this.#table());
    run.stops = (access) => this.#isStop(access);
    run.onAccess = (access) => this.#translate(access);
  }

  begin(actor: Actor, call: Call): void {
    this.#step(`Begin(${actor.slot}, {${tla(call)}})`);
    actor.op = call.op;
  }

  /** `facts` are by the fields of the worker's `me`. */
  expect({ slot }: Actor, facts: Facts): void {
    const pairs = Object.entries(facts).map(([field, value]) => [`me[${slot}].${field}`, value]);
    this.#trace.expect(Object.fromEntries(pairs));
  }

  end(actor: Actor, facts: Facts): void {
    const { slot } = actor;
    actor.op = undefined;
    this.expect(actor, { todo: [], ...facts });
    this.#trace.expect(this.#holds(slot));
  }

  crash({ slot, w }: Actor): void {
    for (const each of new Set([slot, w])) this.#step(`Crash(${each})`);
  }

  free(ref: number): void {
    if (this.#image.dropRecord(ref)) this.#step(`Collect({${this.#image.nameOf(ref)}})`);
  }

  readClock(actor: Actor, nowMs: number): void {
    if (actor.taking !== undefined) return;
    if (this.#isJudging(actor)) this.#step(`CheckTime(${actor.w})`);
    else if (nowMs > this.#seenMs) this.#step("ReadClock");
    if (actor.isInside) actor.readAtMs ??= nowMs;
    this.#seenMs = nowMs;
    this.#trace.expect({ clock: { real: nowMs, seen: nowMs } });
  }

  /** Taking the latch ends with the time by which its holder goes. */
  beginHold(actor: Actor, nowMs: number): void {
    const { w, taking } = actor;
    if (taking?.count === undefined) throw new Error("A hold began with no look at the flags.");
    actor.taking = undefined;
    this.#seenMs = nowMs;
    this.#step(`Latch(${w})`, { [`me[${w}].now`]: nowMs, "orphans.count": taking.count });
  }

  #isJudging({ isInside, readAtMs, at }: Actor): boolean {
    return isInside && readAtMs === undefined && this.#image.hasLifetime(at);
  }

  #isStop(access: Access): boolean {
    const actor = this.actors.get(access.worker);
    if (actor?.op === undefined) return false;
    const { kind, word, args, writes } = access, image = this.#image;
    // A reading of the clock is one step: spec/clock has its parts.
    if (this.#isClock(word)) return this.#isJudging(actor) && !this.#isClock(actor.lastWord);
    const { role, index = 0 } = image.placeOf(word) ?? {};
    switch (role) {
      case "journal":
        if (!writes) return false;
        if (args[1] === 0) return this.#armed.get(index) === true;
        return image.journal(index, -(args[1] as number)).length > 0;
      case "link":
      case "groups":
      case "reshapes":
        return access.atomic && (writes || actor.isInside);
      case "flag":
        return true;
      case "latch":
        return kind === "swap";
      case "pin":
      case "lease":
        return writes && args[1] !== image.get(word);
      case undefined:
      case "fresh":
      case "maxBytes":
        return false;
      default:
        return writes;
    }
  }

  #isClock(word: number): boolean {
    const { clock } = this.#image.core.entries.words;
    return word >= clock && word < clock + CLOCK_WORDS;
  }

  #translate(access: Access): void {
    const actor = this.actors.get(access.worker);
    if (actor === undefined) return;
    actor.lastWord = access.word;
    if (actor.setting !== undefined) {
      this.#step(`${actor.setting}(${actor.w})`, { Usage: this.#image.usage() });
      actor.setting = undefined;
    }
    const place = this.#image.placeOf(access.word);
    if (place === undefined) return;
    if (place.role === "latch") this.#atLatch(actor, access);
    else if (access.writes) this.#write(actor, place, access);
    else this.#read(actor, place, access);
  }

  #atLatch(actor: Actor, access: Access): void {
    const { kind, args, result, writes } = access;
    if (writes && kind !== "swap") this.#trace.refuse(access);
    if (writes && args[2] !== 0) actor.taking = {};
    else if (writes) this.#take(actor, UNLATCHING, this.#table());
    else if (kind !== "poll" || result) return;
    else if (ONLY_TRYING.includes(actor.op!)) this.#take(actor, ["PassLatch"]);
    else if (args[2] !== 0) this.#take(actor, ["TimeOut"]);
  }

  #read(actor: Actor, { role, index }: Place, access: Access): void {
    const { w } = actor, { result } = access;
    if (role === "count") {
      (actor.taking ?? this.#trace.refuse(access)).count = result as number;
    } else if (role === "flag" && actor.op !== undefined) {
      this.#trace.expect({ [`NextFlag(${w})`]: index });
      this.#take(actor, ["LoadFlag", "CheckLoader", "CheckRival"]);
    }
    if (role !== "link" && role !== "groups" && role !== "reshapes") return;
    const isHolder = this.#image.get(this.#image.core.entries.words.latch) === w;
    if (isHolder || this.#isOwnFresh(actor, index)) return;
    if (!access.atomic) this.#trace.refuse(access, "it is plain, and made without the latch");
    actor.at = role === "link" ? result as number : 0;
    if (role === "reshapes") this.#take(actor, ["LoadReshapes", "Recheck", "RecheckGroup"]);
    if (role === "groups") this.#take(actor, ["LoadGroups", "ChooseGroup"]);
    if (role !== "link") return;
    this.#trace.expect({ [`NextWord(${w})`]: index });
    this.#take(actor, ["LoadLink", "LoadTwin", "CheckNewer", "FollowChain"]);
  }

  #write(actor: Actor, place: Place, access: Access): void {
    const image = this.#image, { role, index } = place, { w } = actor;
    const value = access.args[1] as number;
    if (role === "link" && !access.atomic && this.#isOwnFresh(actor, index)) return;
    if (role === "journal") return this.#atJournal(actor, index, value);
    if (role === "fresh") return this.#atFresh(actor, index, access);
    if (role === "maxEntries") return;
    if (role === "maxBytes" || role === "ttl") {
      actor.setting = role === "ttl" ? "SetTtl" : "SetLimits";
      return;
    }
    if (role === "swept") return this.#take(actor, ["EndSweep"], { Flags: image.flags() });
    if (!access.atomic) this.#trace.refuse(access, "others load this word, and the write is plain");
    switch (role) {
      case "link":
        return this.#take(actor, ["StoreLink"], { [`table.link[${index}]`]: image.nameOf(value) });
      case "groups":
        return this.#take(actor, ["SetGroups"]);
      case "reshapes":
        return this.#take(actor, ["CountReshape"]);
      case "flag":
        return this.#take(actor, [value === 0 ? "LowerFlag" : "Orphan"], { Flags: image.flags() });
      case "count":
        this.#take(actor, ["CountOrphaning"], { Flags: image.flags() });
        actor.w = actor.slot;
        return;
    }
    if (index !== w) this.#trace.refuse(access, "it is another's slot");
    if (role === "epoch") {
      Object.assign(actor, { isInside: value !== 0, at: 0 });
      if (actor.isInside) actor.readAtMs = undefined;
      return this.#take(actor, value === 0 ? ["Leave"] : ["Enter", "Prefetch"], this.#holds(w));
    }
    if (this.#exchange(access) === 0 && value === 0) return;
    const [taking, ending] = role === "pin" ? ["Pin", "Unpin"] : ["Lease", "EndLease"];
    this.#take(actor, [value === 0 ? ending : taking], this.#holds(w));
  }

  /** The allocator and the policy use the journal too, for changes that the spec leaves out. */
  #atJournal(actor: Actor, slot: number, length: number): void {
    const image = this.#image, { w } = actor;
    if (length === 0) {
      const facts = this.#armed.get(slot) && { Usage: image.usage(), ...this.#holds(slot) };
      if (facts) this.#take(actor, ["Account"], facts);
      this.#armed.delete(slot);
    }
    const stores = image.journal(slot, -length);
    if (stores.length === 0) return;
    const accounts = stores.find(([kind]) => kind === "accounts");
    this.#armed.set(slot, accounts !== undefined);
    this.#take(actor, ARMING, { [`Journal(${w})`]: stores });
    if (accounts?.[1]) this.#trace.expect({ [`Made(${w})`]: image.made(w) });
  }

  #atFresh(actor: Actor, slot: number, access: Access): void {
    const image = this.#image, ref = access.args[1] as number, old = this.#exchange(access);
    if (ref !== 0) {
      image.addRecord(ref);
      this.#step(`Create(${actor.w}, {${image.nameOf(ref)}})`, this.#holds(slot));
    } else if (!this.#armed.has(slot)) {
      image.dropRecord(old);
      this.#take(actor, ["Discard"], this.#holds(slot));
    }
  }

  #exchange({ word, args }: Access): number {
    const old = this.#held.get(word) ?? 0;
    this.#held.set(word, args[1] as number);
    return old;
  }

  #isOwnFresh({ w }: Actor, link: number): boolean {
    const isUnseen = link !== 0 && !this.#armed.has(w);
    return isUnseen && link === this.#image.nameOf(this.#image.freshOf(w));
  }

  #holds(w: number): Facts {
    return { [`Holds(${w})`]: this.#image.holds(w) };
  }

  #table(): Facts {
    return { Contents: this.#image.contents(), Usage: this.#image.usage() };
  }

  #take({ w }: Actor, actions: readonly string[], facts: Facts = {}): void {
    this.#step(actions.map((action) => `${action}(${w})`), facts);
  }

  #step(actions: string | readonly string[], facts: Facts = {}): void {
    const passedMs = this.#run.clockMs - this.#realMs;
    if (passedMs > 0) this.#trace.unobservedStep(`Tick(${passedMs})`);
    this.#realMs += passedMs;
    this.#trace.step(actions, facts);
  }
}
