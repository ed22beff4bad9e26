// A plain sorted array, and for each member of SkipListMap a command that compares the two.
import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import fc from "fast-check";
import type { KeyRange, SkipListMap } from "../../../mod.ts";
import type { Kind } from "../../base/codec/kinds.ts";

type Entry = [unknown, unknown];
type Range = KeyRange<unknown>;
export type Subject = SkipListMap<unknown, unknown>;

export class Model {
  readonly entries: Entry[] = [];
  readonly #keys: Kind;

  constructor(keys: Kind) {
    this.#keys = keys;
  }

  get(key: unknown) {
    return this.entries.find((entry) => this.#keys.compare(entry[0], key) === 0)?.[1];
  }

  /** `undefined` deletes. */
  put(key: unknown, value: unknown) {
    const { compare, asKey } = this.#keys, isThere = this.get(key) !== undefined;
    const index = this.entries.filter((entry) => compare(entry[0], key) < 0).length;
    const added: Entry[] = value === undefined ? [] : [[asKey(key), value]];
    this.entries.splice(index, isThere ? 1 : 0, ...added);
  }

  select({ gte, gt, lte, lt, prefix, reverse, limit }: Range) {
    const { compare, startsWith } = this.#keys;
    const inside = this.entries.filter(([key]) =>
      (gte === undefined || compare(key, gte) >= 0) && (gt === undefined || compare(key, gt) > 0) &&
      (lte === undefined || compare(key, lte) <= 0) && (lt === undefined || compare(key, lt) < 0) &&
      (prefix === undefined || startsWith!(key, prefix))
    );
    return (reverse ? inside.reverse() : inside).slice(0, limit);
  }
}

/** A step of a test. The map that it gets is one of several attachments. */
export interface Command {
  run(map: Subject, model: Model): void;
  toString(): string;
}

function command<Args extends unknown[]>(
  name: string,
  weight: number,
  args: { [I in keyof Args]: fc.Arbitrary<Args[I]> },
  run: (map: Subject, model: Model, ...args: Args) => void,
) {
  const arbitrary = fc.tuple<Args>(...args).map((values): Command => ({
    run: (map, model) => run(map, model, ...values),
    toString: () => `${name}(${values.map((value) => fc.stringify(value)).join(", ")})`,
  }));
  return { weight, arbitrary };
}

function changes(key: fc.Arbitrary<unknown>, values: Kind) {
  const value = values.values, maybe = fc.option(value, { nil: undefined, freq: 3 });
  const { encode } = values.codec;
  return [
    command("set", 14, [key, value], (map, model, key, value) => {
      assertStrictEquals(map.set(key, value), map);
      model.put(key, value);
    }),
    command("setIfAbsent", 4, [key, value], (map, model, key, value) => {
      const isAbsent = model.get(key) === undefined;
      assertEquals(map.setIfAbsent(key, value), isAbsent);
      if (isAbsent) model.put(key, value);
    }),
    command("delete", 8, [key], (map, model, key) => {
      assertEquals(map.delete(key), model.get(key) !== undefined);
      model.put(key, undefined);
    }),
    command("update", 6, [key, maybe], (map, model, key, next) => {
      const seen: unknown[] = [];
      assertEquals(map.update(key, (current) => (seen.push(current), next)), next);
      assertEquals(seen, [model.get(key)]);
      model.put(key, next);
    }),
    command("update that throws", 1, [key], (map, _model, key) => {
      assertThrows(() => map.update(key, () => JSON.parse("{")), SyntaxError);
    }),
    command("write", 4, [key, value, maybe], (map, model, key, value, orInsert) => {
      const before = model.get(key) === undefined ? orInsert : model.get(key);
      const bytes = encode(value).slice();
      let calls = 0, after = before;
      const wasRun = map.write(key, (view) => {
        calls++;
        assertEquals(view.bytes(), encode(before));
        if (view.byteLength !== bytes.length) return;
        view.setBytes(bytes);
        after = value;
      }, orInsert === undefined ? undefined : { orInsert });
      assertEquals([wasRun, calls], before === undefined ? [false, 0] : [true, 1]);
      model.put(key, after);
    }),
  ];
}

function lookups(key: fc.Arbitrary<unknown>, values: Kind) {
  return [
    command("get, has and read", 4, [key], (map, model, key) => {
      const value = model.get(key);
      assertEquals([map.get(key), map.has(key)], [value, value !== undefined]);
      assertEquals(map.read(key, (view) => values.codec.decode(view.bytes())), value);
    }),
    command("navigate", 3, [key], (map, model, key) => {
      assertEquals(map.first(), model.entries[0]);
      assertEquals(map.last(), model.entries.at(-1));
      assertEquals(map.floor(key), model.select({ lte: key }).at(-1));
      assertEquals(map.lower(key), model.select({ lt: key }).at(-1));
      assertEquals(map.ceiling(key), model.select({ gte: key })[0]);
      assertEquals(map.higher(key), model.select({ gt: key })[0]);
    }),
  ];
}

function traversals(range: fc.Arbitrary<Range>, values: Kind) {
  return [
    command("iterate", 3, [range], (map, model, range) => {
      const expected = model.select(range);
      assertEquals([...map.entries(range)], expected);
      assertEquals([...map.keys(range)], expected.map(([key]) => key));
      assertEquals([...map.values(range)], expected.map(([, value]) => value));
    }),
    command("scan", 3, [range, fc.integer({ min: 1, max: 60 })], (map, model, range, stop) => {
      const seen: unknown[] = [];
      const count = map.scan(
        range,
        (_key, value) => seen.push(values.codec.decode(value.bytes())) < stop,
      );
      assertEquals(seen, model.select(range).slice(0, stop).map(([, value]) => value));
      assertEquals(count, seen.length);
    }),
    command("deleteRange", 1, [range], (map, model, range) => {
      const doomed = model.select(range);
      assertEquals(map.deleteRange(range), doomed.length);
      for (const [key] of doomed) model.put(key, undefined);
    }),
    command("forEach", 1, [], (map, model) => {
      const seen: Entry[] = [];
      map.forEach((value, key) => void seen.push([key, value]));
      assertEquals(seen, model.entries);
    }),
    command("verify", 1, [], (map) => map.verify()),
  ];
}

/** Commands on a few keys, so that most of them meet a key that is there. */
export function commandsOn(pool: unknown[], keys: Kind, values: Kind): fc.Arbitrary<Command> {
  const key = fc.constantFrom(...pool);
  const seldom = <T>(part: fc.Arbitrary<T>) =>
    fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary: part });
  const range = fc.record({
    gte: seldom(key),
    gt: seldom(key),
    lte: seldom(key),
    lt: seldom(key),
    prefix: seldom(keys.prefixes ?? fc.constant(undefined)),
    reverse: fc.boolean(),
    limit: seldom(fc.nat(20)),
  });
  return fc.oneof(...changes(key, values), ...lookups(key, values), ...traversals(range, values));
}
