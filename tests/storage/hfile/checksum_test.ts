import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { crc32, crc32c } from "../../../src/storage/disk/checksum.ts";

function bitByBit(polynomial, bytes) {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = crc >>> 1 ^ (crc & 1 ? polynomial : 0);
  }
  return ~crc >>> 0;
}

describe("checksums", () => {
  it("give the standard check values", () => {
    const digits = new TextEncoder().encode("123456789");
    assertEquals([crc32(digits), crc32c(digits)], [0xcbf43926, 0xe3069283]);
  });

  it("agree with the definition at any length and alignment, whole or in two parts", () => {
    const arrays = fc.uint8Array({ maxLength: 1500, size: "max" });
    fc.assert(
      fc.property(arrays, fc.nat(7), fc.nat(1500), (whole, skip, cut) => {
        const bytes = whole.subarray(skip);
        for (const [crc, polynomial] of [[crc32, 0xedb88320], [crc32c, 0x82f63b78]]) {
          const expected = bitByBit(polynomial, bytes);
          assertEquals(crc(bytes), expected);
          assertEquals(crc(bytes.subarray(cut), crc(bytes.subarray(0, cut))), expected);
        }
      }),
      { seed: 1 },
    );
  });
});
