// Stands in for `@std/testing/bdd` where JSR cannot be reached: `describe`, `it` and `it.skip`.
import { describe as nodeDescribe, it as nodeIt } from "node:test";

export function describe(name: string, body: () => void): void {
  nodeDescribe(name, body);
}

export function it(name: string, body: () => void | Promise<void>): void {
  nodeIt(name, () => body());
}

it.skip = (name: string, _body: () => void | Promise<void>): void => {
  nodeIt(name, { skip: true }, () => {});
};
