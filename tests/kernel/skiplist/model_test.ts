import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { SkipListMap } from "../../../mod.ts";
import { type Kind, KINDS } from "../../base/codec/kinds.ts";
import { commandsOn, Model, type Subject } from "./model_commands.ts";
import { tinyMap } from "./tiny.ts";

const SEED = 1;
const RUNS = 8;

/** Mostly of one size, which `write` needs, and now and then larger than a tiny block. */
const blobs: Kind = {
  ...KINDS.bytes,
  values: fc.tuple(fc.constantFrom(0, 5, 5, 5, 8, 8, 100, 1000, 9000), fc.nat(255))
    .map(([length, seed]) => new Uint8Array(length).map((_, i) => seed + i % 251)),
};

function checkAgainstModel(
  keys: Kind,
  values: Kind,
  create: typeof tinyMap,
  poolSize: number,
  options = {},
) {
  const codecs = { keys: keys.codec, values: values.codec };
  const pool = fc.sample(keys.values, { seed: SEED, numRuns: poolSize });
  const steps = fc.array(fc.tuple(fc.nat(1), commandsOn(pool, keys, values)), {
    maxLength: 400,
    size: "max",
  });
  const property = fc.property(fc.nat(poolSize), steps, (filled, steps) => {
    const first: Subject = create({ ...codecs, ...options }), model = new Model(keys);
    const maps = [first, SkipListMap.attach(first.handle, codecs)];
    fc.sample(values.values, { seed: filled, numRuns: filled }).forEach((value, i) => {
      first.set(pool[i], value);
      model.put(pool[i], value);
    });
    for (const [turn, command] of steps) {
      command.run(maps[turn], model);
      assertEquals(maps[1 - turn].size, model.entries.length);
    }
    assertEquals([...first], model.entries);
    first.verify();
    maps[1].clear();
    maps[1].close();
    assertEquals([first.size, first.stats().entries, first.first()], [0, 0, undefined]);
    first.verify();
  });
  fc.assert(property, { seed: SEED, numRuns: RUNS });
}

describe("SkipListMap behaves as a sorted array", () => {
  const kinds = Object.entries(KINDS);
  kinds.forEach(([name, keys], i) => {
    const [valuesName, values] = kinds[(i + 1) % kinds.length];
    it(`with ${name} keys and ${valuesName} values, in tiny nodes`, () => {
      checkAgainstModel(keys, values, tinyMap, 60, { debug: i % 2 === 0 });
    });
  });

  it("with values that span tiny blocks", () => {
    checkAgainstModel(KINDS.string, blobs, tinyMap, 40, { debug: true });
  });

  it("in unshared memory", () => {
    checkAgainstModel(KINDS.string, KINDS.number, tinyMap, 60, { shared: false });
  });

  it("with nodes of the real size", () => {
    checkAgainstModel(KINDS.string, KINDS.number, SkipListMap.create, 250, { capacity: 2 ** 21 });
  });
});
