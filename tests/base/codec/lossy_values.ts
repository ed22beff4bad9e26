// Values that `JSON.stringify` accepts and loses, and others that it keeps well enough.
import { Buffer } from "node:buffer";
import { Readable } from "node:stream";
import { runInNewContext } from "node:vm";

class Account {
  #balance = 7;
  get balance(): number {
    return this.#balance;
  }
}

class Savings extends Account {}

class Purse {
  #coins = 7;
  count(): number {
    return this.#coins;
  }
}

class Wallet extends Purse {}

class Point {
  x = 1;
  describe = () => "a point";
}

class Tagged {
  x = 1;
  get [Symbol.toStringTag](): string {
    return "Tagged";
  }
}

class Settings {
  #fallback(): string {
    return "#fff";
  }
  colour(): string {
    return this.#fallback();
  }
}

/** Each with what its error must name. */
export const LOST: [name: string, make: () => unknown, remedy: string][] = [
  ["a Map", () => new Map([["a", 1]]), "structured"],
  ["an empty Map", () => new Map(), "structured"],
  ["a Map with a property", () => Object.assign(new Map(), { limit: 1 }), "structured"],
  ["a Set", () => new Set([1]), "structured"],
  ["a WeakMap", () => new WeakMap(), "codec of your own"],
  ["a promise", () => Promise.resolve(1), "fetch"],
  ["a thenable", () => ({ then() {} }), "fetch"],
  ["a thenable with toJSON", () => ({ then() {}, toJSON: () => 1 }), "fetch"],
  ["an Error", () => Object.assign(new Error("down"), { code: 7 }), "structured"],
  ["a DOMException", () => new DOMException("down"), "structured"],
  ["a Response", () => new Response(null), "codecs.bytes"],
  ["a Blob", () => new Blob(["oak"]), "codecs.bytes"],
  ["a RegExp", () => /oak/, "structured"],
  ["a Uint8Array", () => Uint8Array.of(7), "codecs.bytes"],
  ["a Float64Array", () => Float64Array.of(7), "structured"],
  ["a DataView", () => new DataView(new ArrayBuffer(1)), "structured"],
  ["an ArrayBuffer", () => new ArrayBuffer(1), "structured"],
  ["an iterator", () => [1].values(), "Array.from"],
  ["a generator", () => (function* () {})(), "Array.from"],
  ["an async generator", () => (async function* () {})(), "Array.from"],
  ["a Node stream", () => new Readable(), "Array.from"],
  ["NaN", () => NaN, "codecs.number"],
  ["Infinity", () => Infinity, "codecs.number"],
  ["-Infinity", () => -Infinity, "codecs.number"],
  ["a boxed NaN", () => Object(NaN), "codecs.number"],
  ["a bigint", () => 1n, "codecs.bigint"],
  ["an invalid Date", () => new Date(NaN), "structured"],
  ["an instance with only private state", () => new Account(), "toJSON"],
  ["an inherited getter", () => new Savings(), "toJSON"],
  ["a private field with no getter", () => new Purse(), "toJSON"],
  ["an inherited private field", () => new Wallet(), "toJSON"],
  ["a minified private field", () => runInNewContext("new class{#a}"), "toJSON"],
  ["state under a symbol", () => Object.assign(new Settings(), { [Symbol()]: 7 }), "toJSON"],
  ["another realm's Map", () => runInNewContext("new Map([[1, 2]])"), "structured"],
  ["another realm's Error", () => runInNewContext("new RangeError('down')"), "structured"],
  ["another realm's promise", () => runInNewContext("Promise.resolve()"), "fetch"],
  ["another realm's bytes", () => runInNewContext("new Uint8Array(1)"), "codecs.bytes"],
  ["another realm's invalid Date", () => runInNewContext("new Date(NaN)"), "structured"],
];

export const KEPT: unknown[] = [
  new Date(0),
  Buffer.from([1, 2]),
  new URL("https://example.com/"),
  new Point(),
  new Tagged(),
  new Settings(),
  Object.assign(new Map(), { toJSON: () => [1] }),
  Object.assign(Object.create(null), { a: 1 }),
  Object("oak"),
  runInNewContext("({ a: [1, new Date(0)] })"),
  { then: "later", next: 2, absent: undefined },
  { kind: "ok", value: undefined },
  {},
  [],
  null,
];
