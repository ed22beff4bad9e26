import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CapacityError } from "../../../mod.ts";
import { coreOf } from "../../../src/kernel/skiplist/skip_list_map.ts";
import { simulate } from "../../harness/mod.ts";
import { attachWorker, contentsOf, effectOf, perform, type TestMap } from "./history.ts";
import { checkAtRest, type Reshaping, watchReshapings } from "./inspect.ts";
import { mapAfter, type Scene, SCENES } from "./scenes.ts";

/** Refuses the map's allocations from one on, counting from 0, for so many. Returns a counter. */
function refuse(map: TestMap, first: number, count: number): () => number {
  const { heaps } = coreOf(map).attachment.cells, { allocate, allocateReserved } = heaps;
  let asked = 0, isRefusing = false;
  heaps.allocate = (...args) => {
    isRefusing = asked >= first && asked < first + count;
    asked++;
    return isRefusing ? 0 : allocate.apply(heaps, args);
  };
  heaps.allocateReserved = (...args) => isRefusing ? 0 : allocateReserved.apply(heaps, args);
  return () => asked;
}

function outcomeOf({ past, firstBytes, call }: Scene, first: number, count: number) {
  const map = mapAfter(past, firstBytes, true), asked = refuse(map, first, count);
  let result;
  try {
    result = perform(map, call);
  } catch (error) {
    if (!(error instanceof CapacityError)) throw error;
    result = "CapacityError";
  }
  checkAtRest(map);
  return { asked: asked(), outcome: { result, contents: contentsOf(map) } };
}

describe("the scenes that crashes and failed allocations are tried in", () => {
  it("each reshape the tree as they say", () => {
    for (const { name, past, firstBytes, call, reshapes = [] } of SCENES) {
      simulate({}, (run) => {
        const map = mapAfter(past, firstBytes), seen: Reshaping[] = [];
        watchReshapings(run, map, (reshaping) => seen.push(reshaping));
        attachWorker(run, map, "a").call(name, (map) => perform(map, call));
        assertEquals(seen, reshapes, `${name} made ${seen}.`);
      });
    }
  });
});

describe("a map whose allocations fail, each in turn", () => {
  for (const scene of SCENES) {
    const { asked, outcome } = outcomeOf(scene, 0, 0), { call } = scene;
    if (asked === 0) continue;
    const before = contentsOf(mapAfter(scene.past, scene.firstBytes));
    const isDelete = effectOf(call, before.get(call.key))[0] === undefined;

    it(`${isDelete ? "still deletes" : "throws, and is unchanged,"} in ${scene.name}`, () => {
      assert(outcome.result !== "CapacityError");
      for (let first = 0; first < asked; first++) {
        assertEquals(
          outcomeOf(scene, first, Infinity).outcome,
          isDelete ? outcome : { result: "CapacityError", contents: before },
        );
        // Memory that comes back at the next try is no failure.
        assertEquals(outcomeOf(scene, first, 1).outcome, outcome);
      }
    });
  }
});
