// What a test imports in the runner, in place of the modules in `REPLACED` of sandbox.ts.
import { refuse } from "./determinism.ts";

type Body = () => unknown;

/** The tests of the file that is being loaded, by their full names. */
export const collected: Map<string, Body> = new Map();
const path: string[] = [];

export function describe(name: string, body: Body): void {
  path.push(name);
  body();
  path.pop();
}

export function it(name: string, body: Body): void {
  collected.set([...path, name].join(" > "), body);
}

describe.skip = it.skip = (): void => {};

export function setTimeout<T>(delayMs?: number, value?: T): Promise<T | undefined> {
  return new Promise((resolve) => globalThis.setTimeout(() => resolve(value), delayMs));
}

export function setImmediate(): Promise<void> {
  return setTimeout(0);
}

export const isMainThread = true;
export const parentPort = null;
export const workerData = null;

export function Worker(): never {
  return refuse("it starts a thread");
}

export function MessageChannel(): never {
  return refuse("it sends messages");
}

export const receiveMessageOnPort = MessageChannel;
