import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../mod.ts";
import { coreOf } from "../../../src/kernel/bucket-cache/bucket_cache.ts";

const SECOND = 1000;
const HOUR = 3600 * SECOND;
const TODAY = Date.UTC(2030, 0);
const MINUTE = { ttl: 60 * SECOND };

interface Clocks {
  wall: number;
  monotonic: number;
  /** Moves both. */
  pass(ms: number): void;
}

/** Runs `body` under fake timers, as a user's test would install them. */
function withClocks(body: (clocks: Clocks) => void, wall = TODAY, monotonic = 1234.56): void {
  const clocks = {
    wall,
    monotonic,
    pass(ms: number) {
      clocks.wall += ms;
      clocks.monotonic += ms;
    },
  };
  const realWall = Date.now;
  const own = Object.getOwnPropertyDescriptor(performance, "now");
  Date.now = () => clocks.wall;
  Object.defineProperty(performance, "now", { value: () => clocks.monotonic, configurable: true });
  try {
    body(clocks);
  } finally {
    Date.now = realWall;
    if (own === undefined) Reflect.deleteProperty(performance, "now");
    else Object.defineProperty(performance, "now", own);
  }
}

/** A cache, and the ways in which another attachment can come to look at it. */
function cacheWithReaders() {
  const cache = BucketCache.create({ capacity: 2 ** 20 });
  const { handle } = cache;
  const idle = BucketCache.attach(handle);
  idle.set("first call", 0, MINUTE);
  const readers = {
    "the writer": () => cache,
    "an idle attachment": () => idle,
    "a new attachment": () => BucketCache.attach(handle),
  };
  return { cache, readers };
}

for (const who of ["the writer", "an idle attachment", "a new attachment"] as const) {
  describe(`a lifetime, as ${who} sees it,`, () => {
    /** Asserts that the entry lasts for exactly a minute more of `pass`. */
    function assertLastsAMinute(
      prepare: (cache: BucketCache, clocks: Clocks) => void,
      pass = (clocks: Clocks, ms: number) => clocks.pass(ms),
      start: number[] = [],
    ): void {
      for (const ageMs of [MINUTE.ttl - 1, MINUTE.ttl]) {
        withClocks((clocks) => {
          const { cache, readers } = cacheWithReaders();
          prepare(cache, clocks);
          pass(clocks, ageMs);
          assertEquals(readers[who]().has("oak"), ageMs < MINUTE.ttl, `At ${ageMs} ms`);
        }, ...start);
      }
    }
    const set = (cache: BucketCache) => cache.set("oak", 1, MINUTE);

    it("ends by the wall clock alone, as in a suspend", () => {
      assertLastsAMinute(set, (clocks, ms) => clocks.wall += ms);
    });

    it("ends by the monotonic clock alone", () => {
      assertLastsAMinute(set, (clocks, ms) => clocks.monotonic += ms);
    });

    it("is not extended by a step back", () => {
      assertLastsAMinute((cache, clocks) => {
        set(cache);
        clocks.wall -= 8 * HOUR;
      });
    });

    for (const stepMs of [8 * HOUR, -8 * HOUR]) {
      it(`is whole if it began after a step of ${stepMs / HOUR} hours`, () => {
        assertLastsAMinute((cache, clocks) => {
          clocks.wall += stepMs;
          set(cache);
        });
      });
    }

    it("is not extended if it began between a step forward and one back", () => {
      assertLastsAMinute((cache, clocks) => {
        clocks.wall += 8 * HOUR;
        set(cache);
        clocks.wall -= 8 * HOUR;
      });
    });

    it("is not revived by a step back", () => {
      withClocks((clocks) => {
        const { cache, readers } = cacheWithReaders();
        set(cache);
        clocks.wall += 8 * HOUR;
        assertEquals(cache.get("oak"), undefined);
        clocks.wall -= 8 * HOUR;
        assertEquals(readers[who]().get("oak"), undefined);
      });
    });

    it("ends in a suspend that follows a step back", () => {
      assertLastsAMinute((cache, clocks) => {
        clocks.wall -= 8 * HOUR;
        set(cache);
      }, (clocks, ms) => clocks.wall += ms);
    });

    it("begins at the first request, if both clocks said 0 until then", () => {
      const firstRequest = (cache: BucketCache, clocks: Clocks) => {
        set(cache);
        clocks.pass(TODAY);
        assert(cache.has("oak"));
      };
      assertLastsAMinute(firstRequest, undefined, [0, 0]);
      withClocks(
        (clocks) => {
          const { cache, readers } = cacheWithReaders();
          set(cache);
          clocks.pass(TODAY);
          assertEquals([readers[who]().has("oak"), cache.has("oak")], [true, true]);
        },
        0,
        0,
      );
    });

    it("ends under fake timers that start at 0", () => {
      assertLastsAMinute(set, undefined, [0, 0]);
      assertLastsAMinute(set, (clocks, ms) => clocks.wall += ms, [0, 0]);
    });
  });
}

/** Runs `pause` before the `count`th atomic access that an attachment makes from now on. */
function pauseAt(cache: BucketCache, count: number, pause: () => void): void {
  const { memory } = coreOf(cache).attachment;
  let left = count;
  for (const name of ["load", "loadPair", "swap", "swapPair"] as const) {
    const access = memory[name].bind(memory) as (...args: unknown[]) => unknown;
    Reflect.set(memory, name, (...args: unknown[]) => {
      if (--left === 0) pause();
      return access(...args);
    });
  }
}

describe("a worker that is paused", () => {
  it("at any step of reading the time does not then run fast", () => {
    let count = 0;
    for (let hasPaused = true; hasPaused;) {
      hasPaused = false;
      withClocks((clocks) => {
        const { cache, readers } = cacheWithReaders();
        const reader = readers["an idle attachment"]();
        cache.set("oak", 1, { ttl: 500 });
        clocks.pass(1);
        pauseAt(reader, ++count, () => {
          hasPaused = true;
          clocks.pass(300);
          cache.has("oak");
        });
        reader.has("oak");
        if (!hasPaused) return;
        clocks.pass(198);
        assert(reader.has("oak"), `Gone early, after a pause at access ${count}`);
        clocks.pass(1);
        assert(!reader.has("oak"));
      });
    }
    assert(count > 8);
  });

  it("between two steps back of the wall clock does not then run fast", () => {
    for (let count = 1, hasPaused = true; hasPaused; count++) {
      hasPaused = false;
      withClocks((clocks) => {
        const { cache, readers } = cacheWithReaders();
        const reader = readers["an idle attachment"]();
        cache.set("oak", 1, { ttl: 500 });
        clocks.wall -= 1000;
        pauseAt(reader, count, () => {
          hasPaused = true;
          clocks.wall -= 300;
          cache.has("oak");
        });
        reader.has("oak");
        if (!hasPaused) return;
        clocks.pass(499);
        assert(reader.has("oak"), `Gone early, after a pause at access ${count}`);
      });
    }
  });

  /** `delay` holds up the next `set` before its latch, and calls `pause` there. */
  function assertLifetimeIsWhole(delay: (cache: BucketCache, pause: () => void) => void): void {
    withClocks((clocks) => {
      const { cache } = cacheWithReaders();
      delay(cache, () => clocks.pass(300));
      cache.set("oak", 1, { ttl: 500 });
      clocks.pass(499);
      assert(cache.has("oak"), "Its lifetime began before the pause ended.");
    });
  }

  it("before the latch takes up the time that others have seen", () => {
    assertLifetimeIsWhole((cache, pause) => {
      const { attachment: { memory }, entries: { words } } = coreOf(cache);
      const other = BucketCache.attach(cache.handle);
      const swap = memory.swap.bind(memory);
      memory.swap = (word, expected, next) => {
        if (word === words.latch && expected === 0) {
          pause();
          other.set("elm", 1);
        }
        return swap(word, expected, next);
      };
    });
  });

  it("by a stalled holder of the latch reads the time again", () => {
    assertLifetimeIsWhole((cache, pause) => {
      const { attachment: { memory }, entries: { words } } = coreOf(cache);
      memory.store(words.latch, 2);
      memory.poll = (word, _, timeoutMs) => {
        if (timeoutMs === 0) return false;
        pause();
        memory.store(word, 0);
        return true;
      };
    });
  });
});

describe("the clock of lifetimes", () => {
  it("counts a step once, though a newcomer sees it long before the others", () => {
    withClocks((clocks) => {
      const { cache, readers } = cacheWithReaders();
      clocks.wall += 20 * SECOND;
      const newcomer = readers["a new attachment"]();
      newcomer.set("oak", 1, MINUTE);
      clocks.pass(59 * SECOND);
      assertEquals([cache.has("oak"), newcomer.has("oak")], [true, true]);
    });
  });

  it("does not run fast when its two clocks tick at different moments", () => {
    withClocks((clocks) => {
      const { cache, readers } = cacheWithReaders();
      const both = [cache, readers["an idle attachment"]()];
      cache.set("oak", 1, { ttl: SECOND });
      for (let tick = 1; tick <= 3990; tick++) {
        clocks.monotonic += 0.25;
        clocks.wall = TODAY + Math.floor(0.6 + tick / 4);
        assert(both[tick % 3 % 2].has("oak"), `Gone at ${tick / 4} ms`);
      }
    });
  });

  it("outlasts a suite whose fake timers leap decades in each test", () => {
    withClocks((clocks) => {
      const { cache } = cacheWithReaders();
      for (let test = 0; test < 200; test++) {
        clocks.wall = test % 2 === 0 ? SECOND : TODAY;
        cache.set("oak", 1, MINUTE);
        assert(cache.has("oak"));
        clocks.wall += MINUTE.ttl;
        assert(!cache.has("oak"), `In test ${test}`);
      }
    });
  });

  it("sees at once that one real clock has been replaced", () => {
    const cache = BucketCache.create({ capacity: 2 ** 20 });
    const realWall = Date.now;
    cache.set("oak", 1, MINUTE);
    Date.now = () => realWall() + 8 * HOUR;
    try {
      assertEquals(cache.get("oak"), undefined);
    } finally {
      Date.now = realWall;
    }
  });
});
