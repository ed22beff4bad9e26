// What the mutated copy of the source calls: it says which mutant is on, and counts the steps.

/** The seam, as far as the stand-ins use it. */
interface Seam {
  load(word: number): number;
  loadPair(word: number): bigint;
  store(word: number, value: number): void;
  swapPair(word: number, expected: bigint, next: bigint): boolean;
  get(word: number): number;
  set(word: number, value: number): void;
  stage(word: number, value: number): void;
  change(word: number, value: number): void;
}

/** Thrown from every step of a test that is being stopped. */
const STOP = new Error("The mutant runner has stopped this test.");
const STEPS_PER_CHECK = 2048;

class Plain {
  constructor(readonly seam: Seam) {}

  load(word: number): number {
    return this.seam.get(word);
  }

  store(word: number, value: number): void {
    this.seam.set(word, value);
  }

  swap(word: number, expected: number, next: number): boolean {
    if (this.seam.get(word) !== expected) return false;
    this.seam.set(word, next);
    return true;
  }

  add(word: number, delta: number): number {
    const before = this.seam.get(word);
    this.seam.set(word, before + delta);
    return before;
  }

  loadPair(word: number): bigint {
    return BigInt(this.seam.get(word) >>> 0) | BigInt(this.seam.get(word + 1) >>> 0) << 32n;
  }

  swapPair(word: number, expected: bigint, next: bigint): boolean {
    if (this.loadPair(word) !== expected) return false;
    this.seam.set(word, Number(BigInt.asIntN(32, next)));
    this.seam.set(word + 1, Number(BigInt.asIntN(32, next >> 32n)));
    return true;
  }

  stageAtomic(word: number, value: number): void {
    this.seam.stage(word, value);
  }

  changeAtomic(word: number, value: number): void {
    this.seam.change(word, value);
  }
}

class Dropped {
  constructor(readonly seam: Seam) {}

  swap(word: number, expected: number): boolean {
    return this.seam.load(word) === expected;
  }

  swapPair(word: number, expected: bigint): boolean {
    return this.seam.loadPair(word) === expected;
  }

  add(word: number): number {
    return this.seam.load(word);
  }

  writing(start: number, length: number): DataView {
    return new DataView(new ArrayBuffer(start + length));
  }

  store(): void {}
  notify(): void {}
  set(): void {}
  copyIn(): void {}
  copyFromScratch(): void {}
  fill(): void {}
  change(): void {}
  changeAtomic(): void {}
  keep(): void {}
  stage(): void {}
  stageAtomic(): void {}
  commit(): void {}
}

class Unchecked {
  constructor(readonly seam: Seam) {}

  swap(word: number, _expected: number, next: number): boolean {
    this.seam.store(word, next);
    return true;
  }

  swapPair(word: number, _expected: bigint, next: bigint): boolean {
    return this.seam.swapPair(word, this.seam.loadPair(word), next);
  }
}

export const switchboard = {
  /** The mutant that is on, or -1. */
  active: -1,
  /** Rounds of loops, plain reads and timers fired: they count alike with a mutant and without. */
  steps: 0,
  isStopped: false,
  shouldStop: (): boolean => false,
  onReach: undefined as ((id: number) => void) | undefined,

  step(): void {
    if (++this.steps % STEPS_PER_CHECK === 0) this.isStopped ||= this.shouldStop();
    if (this.isStopped) throw STOP;
  },

  reach(id: number): void {
    this.onReach?.(id);
  },

  reachUnless<T>(id: number, forced: boolean, value: T): T {
    if (Boolean(value) !== forced) this.onReach?.(id);
    return value;
  },

  plain: (seam: Seam): Plain => new Plain(seam),
  dropped: (seam: Seam): Dropped => new Dropped(seam),
  unchecked: (seam: Seam): Unchecked => new Unchecked(seam),
};
