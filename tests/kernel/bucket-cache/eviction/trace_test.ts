import { Buffer } from "node:buffer";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { UsageError } from "../../../../bench/harness/options.ts";
import { lruHitRatio } from "../../../../bench/hit-ratio/replay.ts";
import { readTrace } from "../../../../bench/hit-ratio/trace.ts";

async function read(content: string | Uint8Array | undefined): Promise<number[]> {
  const folder = mkdtempSync(join(tmpdir(), "coppice-trace-")), path = join(folder, "trace");
  try {
    if (content !== undefined) writeFileSync(path, content);
    return [...(await readTrace(path)).keys];
  } finally {
    rmSync(folder, { recursive: true });
  }
}

describe("the hit-ratio benchmark", () => {
  const text = "café\ncafè\nan oak\ncafé\nan oak\n";

  it("reads the same trace, however it was saved", async () => {
    const utf16 = () => Buffer.from(`\ufeff${text}`, "utf16le");
    const ends = ["\r\n", "\r", " \t\n\n "].map((end) => text.replaceAll("\n", end));
    const encoded = [utf16(), utf16().swap16(), Buffer.from(text, "latin1"), gzipSync(utf16())];
    for (const form of [text, text.trim(), `\ufeff${text}`, ...ends, ...encoded]) {
      assertEquals(await read(form), [0, 1, 2, 0, 2]);
    }
  });

  it("keeps a key whole across the chunks of a long trace", async () => {
    const keys = await read(gzipSync(text.repeat(5000)));
    assertEquals([keys.length, new Set(keys).size], [25_000, 3]);
  });

  it("says why a file is no trace", async () => {
    const cases = [
      [undefined, "Cannot replay"],
      [gzipSync(text).subarray(0, 20), "Cannot replay"],
      ["\n\n", "no keys"],
      ["10:01 oak\n10:02 oak\n", "no line comes twice"],
      [Buffer.from(text, "utf16le"), "not text"],
      ["k".repeat(40_000), "longer than any key"],
    ] as const;
    for (const [form, cause] of cases) await assertRejects(() => read(form), UsageError, cause);
  });

  it("compares with a true LRU", () => {
    assertEquals(lruHitRatio([1, 2, 1, 3, 1, 2, 3, 3], 2), 3 / 8);
  });
});
