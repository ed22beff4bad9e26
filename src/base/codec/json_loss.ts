// Which values `JSON.stringify` accepts and yet does not keep. Kinds are told by their tags, since
// `instanceof` fails for an object from another realm, such as a test runner's sandbox.

/** A value that JSON would lose, and a sentence on what works instead. */
export interface Loss {
  readonly what: string;
  readonly remedy: string;
}

export const STRUCTURED = "Use the codec `structured`, from @coppice/kernel/codecs.";
const OR_STRUCTURED = "or `structured` from @coppice/kernel/codecs.";
const AWAIT = "Await it first, or give the async function to a cache's `fetch(key, loader)`.";
const BODY = "Read its body first, and store that with codecs.bytes or codecs.string.";
const COLLECT = "Collect its items first, with `Array.from` or `Array.fromAsync`.";
const EXTRACT =
  "Store its data as a plain object, give it a `toJSON`, or pass a codec of your own.";

/** Built-ins whose content is in no enumerable property, whatever properties they are given. */
const REMEDIES = new Map([
  ["Map", STRUCTURED],
  ["Set", STRUCTURED],
  ["RegExp", STRUCTURED],
  ["ArrayBuffer", STRUCTURED],
  ["Uint8Array", `Use codecs.bytes, ${OR_STRUCTURED}`],
  ["SharedArrayBuffer", "Store a Uint8Array over it, with codecs.bytes."],
  ["Error", STRUCTURED],
  ["Response", BODY],
  ["Request", BODY],
  ["Blob", BODY],
  ["File", BODY],
  ["ReadableStream", BODY],
  ["Headers", COLLECT],
  ["URLSearchParams", COLLECT],
  ["FormData", COLLECT],
  ["Arguments", COLLECT],
  ["WeakMap", EXTRACT],
  ["WeakSet", EXTRACT],
  ["WeakRef", EXTRACT],
]);

/** A declaration such as `#count = 0`, and not a private method or a colour in a string. */
const PRIVATE_FIELD = /(?:[{};\n]|\*\/)\s*#[\p{ID_Continue}$]+\s*[=;}\n/]/u;

type Members = Record<PropertyKey, unknown>;

/** Such as `Map`, or `Object` for an instance of an ordinary class. */
function tagOf(value: object): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

/** An array, or an object of no class. One from another realm counts. */
export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return Array.isArray(value) || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** What is lost of the value itself, if anything. Its parts are not looked at. */
export function lossInJson(value: unknown): Loss | undefined {
  if (typeof value === "object") return value === null ? undefined : lossOfObject(value as Members);
  if (typeof value === "number" && !Number.isFinite(value)) {
    return { what: String(value), remedy: `Use codecs.number, ${OR_STRUCTURED}` };
  }
  if (typeof value === "bigint" && !("toJSON" in BigInt.prototype)) {
    return { what: "a bigint", remedy: `Use codecs.bigint, ${OR_STRUCTURED}` };
  }
  return undefined;
}

function lossOfObject(value: Members): Loss | undefined {
  if (Array.isArray(value)) return undefined;
  // Even with a `toJSON`: Bluebird's describes the promise, and not its result.
  if (typeof value.then === "function") return { what: "a promise", remedy: AWAIT };
  const isIterator = typeof value.next === "function";
  if (!isIterator && Object.getPrototypeOf(value) === Object.prototype) return undefined;
  if (typeof value.toJSON !== "function") return lossOfInstance(value);
  const isInvalidDate = tagOf(value) === "Date" && Number.isNaN(Date.prototype.getTime.call(value));
  return isInvalidDate ? { what: "an invalid Date", remedy: STRUCTURED } : undefined;
}

function lossOfInstance(value: Members): Loss | undefined {
  const tag = builtInTagOf(value);
  // JSON unwraps these.
  if (tag === "Number" || tag === "String" || tag === "Boolean") return lossInJson(value.valueOf());
  const remedy = REMEDIES.get(tag) ?? (ArrayBuffer.isView(value) ? STRUCTURED : undefined);
  if (remedy !== undefined) return { what: `this ${tag}`, remedy };
  if (isStream(value)) return { what: "an iterator or a stream", remedy: COLLECT };
  if (hasProperties(value) || !hidesState(value, tag)) return undefined;
  const name = tag === "Object" ? value.constructor?.name || "object" : tag;
  return { what: `this ${name}`, remedy: EXTRACT };
}

/** A subclass may have a tag of its own, as `DOMException` does. */
export function builtInTagOf(value: object): string {
  if (value instanceof Error) return "Error";
  if (value instanceof Map) return "Map";
  if (value instanceof Set) return "Set";
  return tagOf(value);
}

function isStream(value: Members): boolean {
  if (Symbol.asyncIterator in value) return true;
  return typeof value.next === "function" && (Symbol.iterator in value || isOnlyMethods(value));
}

function isOnlyMethods(value: Members): boolean {
  const members = Object.values(value);
  return members.length > 0 && members.every((member) => typeof member === "function");
}

function hasProperties(value: Members): boolean {
  return Object.keys(value).length > 0;
}

/** Whether an object with no properties shows signs of holding something all the same. */
function hidesState(value: Members, tag: string): boolean {
  if (isPlain(value)) return false;
  if (tag !== "Object" || Symbol.iterator in value) return true;
  if (Reflect.ownKeys(value).length > 0) return true;
  let prototype = Object.getPrototypeOf(value);
  while (Object.getPrototypeOf(prototype) !== null) {
    if (hasGetter(prototype) || hasPrivateField(prototype)) return true;
    prototype = Object.getPrototypeOf(prototype);
  }
  return false;
}

function hasGetter(prototype: object): boolean {
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype));
  return members.some((member) => member.get !== undefined);
}

/** Only a class's source text tells. */
function hasPrivateField({ constructor }: object): boolean {
  if (typeof constructor !== "function") return false;
  return PRIVATE_FIELD.test(Function.prototype.toString.call(constructor));
}
