import { assert, assertEquals, assertFalse, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { HeaderLock } from "../../../src/kernel/header-lock/header_lock.ts";
import {
  CapacityError,
  LockTimeoutError,
  ReentrancyError,
} from "../../../src/base/errors/errors.ts";
import { checkProperty } from "../../harness/mod.ts";
import { runWorkers } from "../../harness/workers.ts";

const JOBS = new URL("./header_lock_jobs.ts", import.meta.url);

/** A call by one of three attachments, and the calls that its callback makes. */
interface Command {
  by: number;
  kind: "read" | "write" | "delete";
  throws: boolean;
  inner: Command[];
}

const { command } = fc.letrec<{ command: Command }>((tie) => ({
  command: fc.record({
    by: fc.nat(2),
    kind: fc.constantFrom(...Array(6).fill(["read", "read", "write"]).flat(), "delete"),
    throws: fc.boolean(),
    inner: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie("command"), { maxLength: 2 })),
  }),
}));

/** A plain readers-writer lock, which runs each command on the real one beside it. */
class Model {
  version: number | undefined = 0;
  writer: number | undefined;
  readonly readers: number[] = [];
  readonly locks: HeaderLock[];

  constructor() {
    const first = HeaderLock.create({ owner: "0", lockTimeoutMs: 0 });
    const attach = (owner: string) => HeaderLock.attach(first.handle, { owner, lockTimeoutMs: 0 });
    this.locks = [first, attach("1"), attach("2")];
  }

  run({ by, kind, throws, inner }: Command): void {
    const lock = this.locks[by], failure = new Error("From the callback.");
    const callback = (version?: number) => {
      assertEquals(version, kind === "read" ? this.version : undefined);
      if (kind === "read") this.readers.push(by);
      else this.writer = by;
      for (const command of inner) this.run(command);
      if (kind === "read") this.readers.pop();
      else this.#endWrite();
      if (throws) throw failure;
      return "result";
    };
    const call = () => lock[kind](callback);
    if (this.version === undefined) {
      assertEquals(call(), kind === "read" ? undefined : false);
    } else if (this.writer === by || kind !== "read" && this.readers.includes(by)) {
      assertThrows(call, ReentrancyError);
    } else if (this.writer !== undefined) {
      assertEquals(assertThrows(call, LockTimeoutError).owner, `${this.writer}`);
    } else if (kind !== "read" && this.readers.length > 0) {
      assert(this.readers.includes(Number(assertThrows(call, LockTimeoutError).owner)));
      this.#endWrite();
    } else if (kind === "delete") {
      assertEquals(call(), true);
      this.version = undefined;
    } else if (throws) {
      assertEquals(assertThrows(call), failure);
    } else {
      assertEquals(call(), kind === "read" ? "result" : true);
    }
    assertEquals(lock.version, this.version);
  }

  #endWrite(): void {
    this.writer = undefined;
    this.version!++;
  }
}

describe("HeaderLock", () => {
  it("acts as a plain readers-writer lock, however its callbacks nest and throw", () => {
    checkProperty(fc.array(command, { maxLength: 8 }), 300, (commands) => {
      const model = new Model();
      for (const command of commands) model.run(command);
    });
  });

  it("wraps its version to 0 after 2²¹ writes, and goes on", () => {
    const lock = HeaderLock.create(), nothing = () => {};
    for (let i = 1; i < 2 ** 21; i++) lock.write(nothing);
    assertEquals(lock.version, 2 ** 21 - 1);
    assert(lock.write(nothing));
    assertEquals(lock.read((version) => version), 0);
    assert(lock.write(nothing));
    assertEquals(lock.version, 1);
  });

  it("waits for as long as lockTimeoutMs, for a reader and for a writer", () => {
    const lock = HeaderLock.create(), other = HeaderLock.attach(lock.handle, { lockTimeoutMs: 20 });
    for (const kind of ["read", "write"] as const) {
      lock[kind](() => {
        const startMs = performance.now();
        assertThrows(() => other.delete(), LockTimeoutError, lock.owner);
        assert(performance.now() - startMs >= 19);
      });
    }
    assert(other.delete());
  });

  it("does not wait in unshared memory, where nothing can change", () => {
    const lock = HeaderLock.create({ shared: false });
    const other = HeaderLock.attach(lock.handle, { lockTimeoutMs: Infinity });
    lock.write(() => assertThrows(() => other.read(() => {}), LockTimeoutError));
    lock.read(() => assertThrows(() => other.write(() => {}), LockTimeoutError));
  });

  it("refuses bad arguments, and is left free", () => {
    const lock = HeaderLock.create({ lockTimeoutMs: 0 });
    assertThrows(() => lock.read(1 as never), TypeError, "a function");
    assertThrows(() => lock.write(undefined as never), TypeError, "a function");
    assertThrows(() => lock.read(() => Promise.resolve()), TypeError, "promise");
    assertThrows(() => lock.write(() => Promise.reject(new Error())), TypeError, "promise");
    assertThrows(() => lock.read(() => lock.close()), ReentrancyError);
    assertThrows(() => lock.recover(lock.owner), RangeError);
    assertThrows(() => HeaderLock.create({ capacity: 1 } as never), TypeError, "capacity");
    assertThrows(() => HeaderLock.attach({ ...lock.handle, kind: "Block" } as never), TypeError);
    const deeper = (): unknown => lock.read(deeper);
    assertThrows(deeper, ReentrancyError, "nested too deeply");
    assert(HeaderLock.attach(lock.handle, { lockTimeoutMs: 0 }).write(() => {}));
  });

  it("takes 254 attachments, and gives a closed one's place to the next", () => {
    const lock = HeaderLock.create();
    const last = Array.from({ length: 253 }, () => HeaderLock.attach(lock.handle)).at(-1)!;
    assertThrows(() => HeaderLock.attach(lock.handle), CapacityError);
    last.close();
    assertThrows(() => last.read(() => {}), TypeError, "closed");
    assert(HeaderLock.attach(lock.handle).write(() => {}));
    assertFalse(lock.recover("nobody").interrupted);
  });
});

describe("HeaderLock in real workers", () => {
  it("loses no write and shows none half-done", async () => {
    const { handle } = HeaderLock.create(), pair = new Int32Array(new SharedArrayBuffer(12));
    assertEquals(await runWorkers(JOBS, "addToPair", 3, { handle, pair, rounds: 5000 }), [0, 0, 0]);
    assertEquals([...pair], [15_000, 15_000, 0]);
  });

  it("lets a writer in among readers that overlap without a gap", async () => {
    const lock = HeaderLock.create(), pair = new Int32Array(new SharedArrayBuffer(12));
    const readers = runWorkers(JOBS, "readUntilDeleted", 3, { handle: lock.handle, pair });
    while (Atomics.load(pair, 0) < 30) await new Promise((resolve) => setTimeout(resolve, 5));
    for (let i = 0; i < 10; i++) assert(lock.write(() => {}));
    assert(lock.delete());
    const reads = Atomics.load(pair, 0);
    await readers;
    assertEquals(Atomics.load(pair, 0), reads);
  });
});
