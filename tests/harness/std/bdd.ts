// Stands in for `@std/testing/bdd` where JSR cannot be reached: the parts that the tests use.
import { describe as nodeDescribe, it as nodeIt } from "node:test";

export { after as afterAll, before as beforeAll } from "node:test";

export function describe(name: string, body: () => void): void {
  nodeDescribe(name, body);
}

describe.skip = (name: string, _body: () => void): void => {
  nodeIt(name, { skip: true }, () => {});
};

export function it(name: string, body: () => void | Promise<void>): void {
  nodeIt(name, () => body());
}

it.skip = (name: string, _body: () => void | Promise<void>): void => {
  nodeIt(name, { skip: true }, () => {});
};
