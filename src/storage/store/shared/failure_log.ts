import { CorruptionError, LockTimeoutError } from "../../../base/errors/errors.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Layout } from "../../../base/memory/region.ts";

// | twice the failures so far, plus 1 while one is written | length | the latest, as JSON … |
const TEXT = 2;
const MAX_MESSAGE_LENGTH = 1000;
/** Room for that message and the other parts, at JSON's worst of 6 bytes to a character. */
const TEXT_WORDS = 2048;
const READ_ATTEMPTS = 10;

type Parts = [name: string, message: string, code: unknown, owner: unknown];

/** Carries the keeper's latest error of one kind to workers that may never see a message. */
export class Failures {
  readonly #memory: Memory;
  readonly #word: number;

  constructor(memory: Memory, layout: Layout) {
    this.#memory = memory;
    this.#word = layout.take(TEXT + TEXT_WORDS);
  }

  get count(): number {
    return this.#memory.load(this.#word) >>> 1;
  }

  record(action: string, thrown: unknown): void {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown));
    const { code, owner } = error as { code?: unknown; owner?: unknown };
    const message = `${action}: ${error.message}`.slice(0, MAX_MESSAGE_LENGTH);
    const parts: Parts = [error.name, message, code, owner];
    const memory = this.#memory;
    const word = this.#word;
    const text = new Int32Array(TEXT_WORDS);
    const { written } = new TextEncoder().encodeInto(
      JSON.stringify(parts),
      new Uint8Array(text.buffer),
    );
    memory.add(word, 1);
    memory.store(word + 1, written);
    for (let i = 0; 4 * i < written; i++) memory.store(word + TEXT + i, text[i]);
    memory.add(word, 1);
  }

  /** Only once there has been one. */
  latest(): Error {
    const [name, message, code, owner] = this.#read() ?? ["Error", "The store's disk work failed."];
    if (name === "CorruptionError") return new CorruptionError(message);
    if (name === "LockTimeoutError") return new LockTimeoutError(message, String(owner));
    return Object.assign(new Error(message), typeof code === "string" ? { code } : {});
  }

  #read(): Parts | undefined {
    const memory = this.#memory;
    const word = this.#word;
    const text = new Int32Array(TEXT_WORDS);
    for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
      const seen = memory.load(word);
      const length = memory.load(word + 1);
      for (let i = 0; 4 * i < length; i++) text[i] = memory.load(word + TEXT + i);
      if (seen & 1) memory.poll(word, seen, 100);
      else if (memory.load(word) === seen) {
        return JSON.parse(new TextDecoder().decode(new Uint8Array(text.buffer, 0, length)));
      }
    }
    return undefined;
  }
}
