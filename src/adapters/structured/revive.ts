// From the `[name, content]` that simplify.ts wrote back to the value.
import { describe } from "../../base/errors/arguments.ts";
import { VIEW_NAMES } from "./format.ts";

type Entries = [string, unknown][];
type ErrorParts = [name: string, message: string, properties: object, hidden: object];

const ERROR_CLASSES = new Map<string, (message: string) => Error>([
  ["AggregateError", (message) => new AggregateError([], message)],
  ["EvalError", EvalError],
  ["RangeError", RangeError],
  ["ReferenceError", ReferenceError],
  ["SyntaxError", SyntaxError],
  ["TypeError", TypeError],
  ["URIError", URIError],
]);

export function revive(instance: unknown): unknown {
  const [name, content] = instance as [string, unknown];
  if (VIEW_NAMES.has(name)) return reviveView(name, bufferOf(content));
  switch (name) {
    case "ArrayBuffer":
      return bufferOf(content);
    case "Date":
      return new Date(content as number);
    case "RegExp":
      return new RegExp(...content as [string, string]);
    case "URL":
      return new URL(content as string);
    case "Error":
      return reviveError(content as ErrorParts);
    case "String":
      return JSON.parse(content as string);
    case "Object":
      return Object.fromEntries(content as Entries);
    case "Array":
      return reviveSparseArray(content as [number, Entries]);
    default:
      throw new RangeError(`there is no kind of value called ${describe(name)}.`);
  }
}

function bufferOf(bytes: unknown): ArrayBuffer {
  if (!(bytes instanceof Uint8Array)) throw new RangeError("an array has no bytes.");
  // The library copies bytes into a buffer of their own, but has one empty array for everybody.
  return bytes.length === 0 ? new ArrayBuffer(0) : bytes.buffer as ArrayBuffer;
}

function reviveView(name: string, buffer: ArrayBuffer): ArrayBufferView {
  const View = Reflect.get(globalThis, name) as typeof DataView | undefined;
  if (View === undefined) throw new RangeError(`this runtime has no ${name}.`);
  return new View(buffer);
}

function reviveSparseArray([length, entries]: [number, Entries]): unknown[] {
  const array: unknown[] = [];
  array.length = length;
  defineAll(array, entries, { enumerable: true });
  return array;
}

function reviveError([name, message, properties, hidden]: ErrorParts): Error {
  const error = (ERROR_CLASSES.get(name) ?? Error)(message);
  if (error.name !== name) defineAll(error, [["name", name]], { enumerable: false });
  // Its own would point at the decoder.
  error.stack = `${name}: ${message}`;
  defineAll(error, Object.entries(hidden), { enumerable: false });
  defineAll(error, Object.entries(properties), { enumerable: true });
  return error;
}

/** An assignment would take the key `__proto__` for the prototype. */
function defineAll(target: object, entries: Entries, { enumerable }: PropertyDescriptor): void {
  for (const [key, value] of entries) {
    Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
  }
}
