import { provideProof } from "../../../src/base/memory/region.ts";
import { once } from "../../harness/mod.ts";

/** The name of a worker that has no life: its death cannot be proved. */
export const MAIN_THREAD = "main thread";

/** A proof of death for simulated workers. Each has a life, which ends when the test says so. */
export class Lives {
  readonly #names: string[];
  readonly #ended = new Set<string>();
  #attaching = 0;

  /** Lives are numbered from 1: first those that are named here, then as they attach. */
  constructor(names: string[] = []) {
    this.#names = [...names];
  }

  /** Gives a region this proof, from its next attachment on. */
  watch({ buffer }): this {
    provideProof(buffer, () => {
      const own = this.#attaching;
      const hasEnded = (other) => once(() => this.#ended.has(this.#names[other - 1]));
      return { isMortal: this.#names[own - 1] !== MAIN_THREAD, ownLife: () => own, hasEnded };
    });
    return this;
  }

  /** Runs `attach` as the worker of that name. */
  as<T>(name: string, attach: () => T): T {
    if (!this.#names.includes(name)) this.#names.push(name);
    this.#attaching = this.#names.indexOf(name) + 1;
    return attach();
  }

  end(name: string): void {
    this.#ended.add(name);
  }
}
