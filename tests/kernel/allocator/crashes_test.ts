import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { LockTimeoutError } from "../../../src/base/errors/errors.ts";
import { everyCrash } from "../../harness/mod.ts";
import { type Rig, rig } from "./rig.ts";

/** Links 0 to 2 are neighbours in one block, and link 3 is a chain that reaches into another. */
function filled(debug: boolean) {
  const attach = rig({ debug, blockUnits: 20 }), driver = attach("driver");
  for (const link of [0, 1, 2]) driver.put(link, link + 1, 4);
  driver.put(3, 4, 1, 2);
  return { attach, driver };
}

function deleteAll(r: Rig, links: number[]): void {
  for (const link of links) r.exchange(link, 0);
  r.cells.collectAll();
}

/** What a worker does, and the stamps that links 0 to 4 may have if it dies meanwhile. */
type Operations = Record<string, [(r: Rig) => unknown, string[]]>;

const operations: Operations = {
  "takes a block": [(r) => r.put(4, 9, 26), ["12340", "12349"]],
  "replaces a value by a chain": [(r) => r.put(1, 9, 2, 2), ["12340", "19340"]],
  "joins cells on both sides": [
    (r) => deleteAll(r, [0, 2, 1]),
    ["12340", "02340", "02040", "00040"],
  ],
  "retires cells in a series": [
    (r) => r.deleteSeries([0, 3, 1]),
    ["12340", "02340", "02300", "00300"],
  ],
  "frees a chain, and gives a block back": [(r) => deleteAll(r, [3]), ["12340", "12300"]],
  "runs out of room in a chain": [(r) => assert(!r.put(4, 9, 32, 11)), ["12340"]],
  "reads": [(r) => [r.read(0, "pin"), r.read(1, "validate")], ["12340"]],
};

function testDeaths(operations: Operations): void {
  for (const [name, [operation, outcomes]] of Object.entries(operations)) {
    it(`are whole, wherever a worker died while it ${name}`, () => {
      const seen = new Set<string>();
      for (const debug of name.startsWith("joins") ? [false, true] : [false]) {
        // A death before a plain read leaves what a death before the next write does.
        everyCrash({ stops: "writes", races: false }, (run, crash) => {
          const { attach, driver } = filled(debug), worker = run.worker("w", () => attach("w"));
          worker.enqueue(name, operation);
          crash(worker);
          driver.recover("w");
          seen.add(driver.audit().slice(0, 5).join(""));
          driver.checkAllComesBack();
        });
      }
      assertEquals([...seen], outcomes);
    });
  }
}

describe("parked cells, after a death,", () => {
  testDeaths({
    "parks a cell, and reuses it": [
      (r) => {
        r.exchange(1, 0);
        r.cells.collect();
        r.put(1, 9, 4);
      },
      ["12340", "10340", "19340"],
    ],
  });
});

describe("marked cells, after a death,", () => {
  testDeaths({
    "marks cells in two blocks, and sweeps them": [
      (r) => {
        r.deleteInBulk([0, 2, 3]);
        r.cells.collect();
      },
      ["12340", "02340", "02040", "02000"],
    ],
  });
});

describe("cells after a death", () => {
  testDeaths(operations);

  it("are whole when the recovery dies too, at any access", () => {
    // Deaths with a block half taken, with a fresh cell, and with a commit half done.
    for (const stores of [1, 2, 3, 4]) {
      everyCrash({ stops: "writes", races: false }, (run, crash) => {
        const { attach, driver } = filled(false);
        const [worker, medic] = ["w", "medic"].map((name) => run.worker(name, () => attach(name)));
        worker.enqueue("put", (r) => r.put(1, 9, 26));
        for (let i = 0; i < stores; i++) worker.runThrough({ kind: "store" });
        if (stores === 2) worker.runThrough({ kind: "swap" });
        worker.crash();
        medic.enqueue("recover", (r) => r.recover("w"));
        crash(medic);
        driver.recover("medic");
        driver.recover("w");
        assertEquals(driver.audit()[1], stores <= 2 ? 2 : 9);
        driver.checkAllComesBack();
      });
    }
  });

  it("serve the others before the recovery, or name the dead worker", () => {
    const outcomes = new Set<unknown>();
    everyCrash({ stops: "atomic", races: false }, (run, crash) => {
      const { attach, driver } = filled(false), worker = run.worker("w", () => attach("w"));
      worker.enqueue("delete", (r) => (r.read(0, "pin"), deleteAll(r, [3])));
      crash(worker);
      try {
        outcomes.add(driver.put(4, 7, 26) && driver.put(4, 8, 26) && driver.put(4, 9, 26));
      } catch (error) {
        if (!(error instanceof LockTimeoutError)) throw error;
        outcomes.add(error.owner);
      }
      assertEquals(driver.read(2, "pin"), 3);
      driver.recover("w");
      driver.checkAllComesBack();
    });
    assert(outcomes.has(true) && outcomes.has("w"));
  });
});
