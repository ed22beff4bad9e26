// Stands in for `@std/assert` where JSR cannot be reached. Each function keeps its meaning there.
import { deepStrictEqual, match, notDeepStrictEqual, ok, strictEqual } from "node:assert";

type ErrorClass<E extends Error> = abstract new (...args: never[]) => E;

export function assert(condition: unknown, message = "Expected a truthy value"): asserts condition {
  ok(condition, message);
}

export function assertFalse(condition: unknown, message = "Expected a falsy value"): void {
  ok(!condition, message);
}

export function assertEquals<T>(actual: T, expected: T, message?: string): void {
  if (message === undefined) deepStrictEqual(actual, expected);
  else deepStrictEqual(actual, expected, message);
}

export function assertNotEquals<T>(
  actual: T,
  expected: T,
  message = "Expected a difference",
): void {
  notDeepStrictEqual(actual, expected, message);
}

export function assertStrictEquals<T>(actual: unknown, expected: T): void {
  strictEqual(actual, expected);
}

export function assertMatch(actual: string, pattern: RegExp): void {
  match(actual, pattern);
}

export function assertStringIncludes(actual: string, expected: string): void {
  ok(actual.includes(expected), `Expected "${actual}" to contain "${expected}"`);
}

function checked<E extends Error>(error: unknown, type?: ErrorClass<E>, includes?: string): E {
  if (type !== undefined && !(error instanceof type)) {
    throw new Error(`Expected a ${type.name}, but got ${error}`, { cause: error });
  }
  if (includes !== undefined) assertStringIncludes((error as E).message, includes);
  return error as E;
}

export function assertThrows<E extends Error>(
  body: () => unknown,
  type?: ErrorClass<E>,
  includes?: string,
): E {
  try {
    body();
  } catch (error) {
    return checked(error, type, includes);
  }
  throw new Error("Expected the function to throw");
}

export async function assertRejects<E extends Error>(
  body: () => PromiseLike<unknown>,
  type?: ErrorClass<E>,
  includes?: string,
): Promise<E> {
  // A synchronous throw is a failure, not a rejection.
  const promise = body();
  try {
    await promise;
  } catch (error) {
    return checked(error, type, includes);
  }
  throw new Error("Expected the promise to reject");
}
