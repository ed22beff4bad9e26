// One simulated worker, as the worker of the spec whose steps it takes.
import { MAX_PINS, PINS } from "../../../../src/base/owners/slots.ts";
import type { Access, Facts, Trace } from "../../../harness/mod.ts";
import { NEAREST } from "./calls.ts";
import { Guard } from "./guard.ts";

/** As `Target` in Observed.tla. */
type Target = readonly [role: string, cell: number, slot: number];

const INSERTING = ["set", "setIfAbsent", "update", "increment", "write"];

export class Actor {
  readonly guard = new Guard();
  /** What its slot lists as fresh. */
  readonly fresh: number[] = [];
  /** The spec's kind of the call that it is in. */
  kind = "";
  isInHeap = false;
  previous: Access | undefined;
  /** The latch for which it has just tried in vain. */
  failedWord: number | undefined;
  /** Whether it has loaded from a node that it holds, since it last took a latch. */
  hasLookedAgain = false;
  readonly #trace: Trace;

  /** `base` is its slot's first word. A recoverer serves a dead worker's slot, and has its `w`. */
  constructor(trace: Trace, readonly w: number, readonly base: number, readonly servedBase = base) {
    this.#trace = trace;
  }

  get isRecoverer(): boolean {
    return this.servedBase !== this.base;
  }

  get isScanning(): boolean {
    return this.kind === "scan" || this.kind === "keys";
  }

  get isNearest(): boolean {
    return NEAREST.some((kind) => kind === this.kind);
  }

  get mayInsert(): boolean {
    return INSERTING.includes(this.kind);
  }

  get hasJustPinned(): boolean {
    const { kind, word = 0, args } = this.previous ?? {};
    const index = word - this.base - PINS;
    return kind === "store" && index >= 0 && index < MAX_PINS && args![1] !== 0;
  }

  /** The spec must take one of these actions. Afterwards `facts` hold. */
  take(actions: readonly string[], facts: Facts = {}): void {
    this.#trace.unobservedStep(actions.map((action) => this.#own(action)), facts);
  }

  /** As `take`, where the spec's next step must be at this word. */
  at(target: Target, actions: readonly string[], facts: Facts = {}): void {
    this.expectAt(target);
    this.take(actions, facts);
  }

  expectAt(target: Target): void {
    this.#trace.expect({ [`Target(${this.w})`]: target });
  }

  /** The spec takes one of these actions if it can. */
  maybe(actions: readonly string[]): void {
    const any = actions.map((action) => `(${this.#own(action)})`).join(" \\/ ");
    this.take([...actions, `Unless(${any})`]);
  }

  /** It has let go of one latch or header. */
  release(facts: Facts): void {
    const { w } = this;
    this.take([`Unlatch(${w}) /\\ Held(${w}) = 1`, `UnlatchOne(${w}) /\\ Held(${w}) > 1`], facts);
  }

  /** With nothing to let go of, Unlatch is no access. */
  passEmptyUnlatch(): void {
    this.maybe([`Unlatch(${this.w}) /\\ Held(${this.w}) = 0`]);
  }

  #own(action: string): string {
    return action.includes("(") ? action : `${action}(${this.w})`;
  }
}
