import { assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { checkLinearizable, type Operation, type SequentialModel } from "./mod.ts";

const register: SequentialModel<number, number | "read"> = {
  initial: 0,
  outcomes: (value, input) =>
    input === "read" ? [[value, value]] : [[input, undefined], [value, { threw: "RangeError" }]],
};

function operation(input: unknown, result: unknown, began: number, ended: number): Operation {
  const status = ended === Infinity ? "running" : result instanceof Error ? "threw" : "returned";
  return { worker: "a", name: `${input}`, input, status, result, error: result, began, ended };
}

const write = (value: number, began: number, ended: number, error?: Error) =>
  operation(value, error, began, ended);
const read = (value: number, began: number, ended: number) =>
  operation("read", value, began, ended);
const accepts = (...history: Operation[]) => checkLinearizable(history, register);
const rejects = (...history: Operation[]) =>
  assertThrows(() => accepts(...history), Error, "Not linearizable");

describe("the linearizability checker", () => {
  it("lets overlapping operations go in either order", () => {
    accepts(write(1, 0, 5), read(0, 1, 2), read(1, 3, 4));
    accepts(write(1, 0, 3), write(2, 1, 2), read(1, 4, 5));
    accepts(write(1, 0, 3), write(2, 1, 2), read(2, 4, 5));
  });

  it("rejects a stale read, a read from the future, and a value that comes back", () => {
    rejects(write(1, 0, 1), read(0, 2, 3));
    rejects(read(1, 0, 1), write(1, 2, 3));
    rejects(write(1, 0, 5), read(1, 1, 2), read(0, 3, 4));
  });

  it("lets an operation that was cut short take effect once, or not at all", () => {
    accepts(write(1, 0, Infinity), read(0, 1, 2));
    accepts(write(1, 0, Infinity), read(1, 1, 2));
    rejects(write(1, 0, Infinity), read(1, 1, 2), write(2, 3, 4), read(1, 5, 6));
  });

  it("holds an operation that threw to the model", () => {
    accepts(write(1, 0, 1, new RangeError()), read(0, 2, 3));
    rejects(write(1, 0, 1, new RangeError()), read(1, 2, 3));
    rejects(write(1, 0, 1, new TypeError()));
  });
});
