import { assertEquals } from "@std/assert";

/** Does to an array what a byte stream does. */
export function transfer(bytes: Uint8Array): void {
  structuredClone(bytes.buffer, { transfer: [bytes.buffer as ArrayBuffer] });
}

/** Every array in `found`, at any depth, is the whole of a buffer that no other has. */
export function assertOwnBuffers(found: unknown[], count: number): void {
  const arrays = found.flat(Infinity) as Uint8Array[];
  assertEquals(arrays.map((bytes) => bytes.buffer.byteLength), arrays.map((bytes) => bytes.length));
  assertEquals(new Set(arrays.map((bytes) => bytes.buffer)).size, count);
}
