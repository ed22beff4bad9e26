import { CorruptionError, isError, LockTimeoutError } from "../../../base/errors/errors.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Layout } from "../../../base/memory/region.ts";

// A sequence lock: | twice the failures so far, plus 1 during a write | length | the latest, as JSON |
const LENGTH_AT = 1;
const TEXT_AT = 2;
const MAX_MESSAGE_LENGTH = 1000;
/** Room for that message and the other fields, at JSON's worst of 6 bytes to a character. */
const TEXT_WORDS = 2048;
const READ_ATTEMPTS = 10;
const WRITER_WAIT_MS = 100;

interface Failure {
  readonly name: string;
  readonly message: string;
  readonly code?: unknown;
  readonly owner?: unknown;
}

const UNREADABLE: Failure = { name: "Error", message: "The store's disk work failed." };

/**
 * Counts one kind of failure, and carries the latest to workers that may never see a message. It has
 * one writer at a time.
 */
export class FailureLog {
  readonly #memory: Memory;
  readonly #word: number;

  constructor(memory: Memory, layout: Layout) {
    this.#memory = memory;
    this.#word = layout.take(TEXT_AT + TEXT_WORDS);
  }

  get count(): number {
    return this.#memory.load(this.#word) >>> 1;
  }

  record(action: string, thrown: unknown): void {
    const error = isError(thrown) ? thrown : new Error(String(thrown));
    const { name, code, owner } = error as Failure;
    const message = `${action}: ${error.message}`.slice(0, MAX_MESSAGE_LENGTH);
    const json = JSON.stringify({ name, message, code, owner });
    const text = new Int32Array(TEXT_WORDS);
    const { written } = new TextEncoder().encodeInto(json, new Uint8Array(text.buffer));
    const memory = this.#memory;
    const word = this.#word;
    // It is odd already if the last writer died here.
    const sequence = memory.load(word) | 1;
    memory.store(word, sequence);
    memory.store(word + LENGTH_AT, written);
    for (let i = 0; 4 * i < written; i++) memory.store(word + TEXT_AT + i, text[i]);
    memory.store(word, sequence + 1);
  }

  /** Only once there has been one. */
  latest(): Error {
    const { name, message, code, owner } = this.#read();
    if (name === "CorruptionError") return new CorruptionError(message);
    if (name === "LockTimeoutError") return new LockTimeoutError(message, String(owner));
    return Object.assign(new Error(message), typeof code === "string" ? { code } : {});
  }

  #read(): Failure {
    const memory = this.#memory;
    const word = this.#word;
    const text = new Int32Array(TEXT_WORDS);
    for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
      const sequence = memory.load(word);
      const length = memory.load(word + LENGTH_AT);
      for (let i = 0; 4 * i < length; i++) text[i] = memory.load(word + TEXT_AT + i);
      if (sequence & 1) memory.poll(word, sequence, WRITER_WAIT_MS);
      else if (memory.load(word) === sequence) {
        return JSON.parse(new TextDecoder().decode(new Uint8Array(text.buffer, 0, length)));
      }
    }
    return UNREADABLE;
  }
}
