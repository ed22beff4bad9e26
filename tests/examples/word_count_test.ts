import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { decode } from "../../examples/word-count/encoding.ts";
import { cutAtSpaces, tokensOf } from "../../examples/word-count/tokens.ts";

const utf8 = (text: string) => Buffer.from(text);
const utf16le = (text: string) => Buffer.from(text, "utf16le");
const utf16be = (text: string) => utf16le(text).swap16();
const BOM = "\ufeff";

/** Counts by walking the characters, with no code of the demo's. */
function countPlainly(text: string) {
  const counts = new Map<string, number>();
  let token = "";
  for (const character of text + " ") {
    if (character !== BOM && !/\p{White_Space}/u.test(character)) token += character;
    else if (token !== "") {
      counts.set(token, (counts.get(token) ?? 0) + 1);
      token = "";
    }
  }
  return counts;
}

/** The tokens of some bytes, read in a first chunk of one size and then chunks of another. */
async function read(bytes: Uint8Array, firstBytes = Infinity, restBytes = 1, encoding?: string) {
  async function* chunks() {
    yield bytes.subarray(0, firstBytes);
    for (let at = firstBytes; at < bytes.length; at += restBytes) {
      yield bytes.subarray(at, at + restBytes);
    }
  }
  const tokens = [];
  for await (const text of cutAtSpaces(decode(chunks(), encoding))) tokens.push(...tokensOf(text));
  return tokens;
}

describe("the demo's reader", () => {
  it("finds the same tokens in each encoding, wherever the chunks are cut", async () => {
    const unit = fc.constantFrom(..."ab\u00e9森🌳 \t\r\n\u0085\u00a0\u2028\u3000\u200b");
    const encoders = fc.constantFrom(utf8, utf16le, utf16be),
      sizes = fc.integer({ min: 1, max: 9 });
    const texts = fc.string({ unit, maxLength: 60, size: "max" });
    const property = fc.asyncProperty(texts, encoders, sizes, async (rest, encode, size) => {
      const text = `${BOM}first ${rest}`;
      assertEquals(
        countPlainly((await read(encode(text), 12, size)).join(" ")),
        countPlainly(text),
      );
    });
    await fc.assert(property, { seed: 1 });
  });

  it("sees UTF-16 without a byte-order mark, and does not take stray zeros for it", async () => {
    for (const text of ["oak", "a b\r\n", "дуб и вяз и ясень\n", "森の木\n林の木\n"]) {
      for (const encode of [utf8, utf16le, utf16be]) {
        assertEquals(await read(encode(text)), text.trim().split(/\s+/));
      }
    }
    for (const text of ["ash\0elm\0oak\0", "oaks\n\0", "an oak\n\0\0\0\0\0\0\0\0\0", "\0\0\0\0"]) {
      assertEquals(await read(utf8(text)), text.split(/\s+/));
    }
  });

  it("tells giant tokens apart, and knows one again wherever it is cut", async () => {
    for (const giant of ["x".repeat(40_000), "森".repeat(11_000), "x" + "🌳".repeat(30_000)]) {
      const bytes = utf8([giant, giant + "a", giant, "a" + giant, giant + "b"].join(" "));
      const tokens = await read(bytes);
      assertEquals(tokens.map((token) => tokens.indexOf(token)), [0, 1, 0, 3, 4]);
      assert(tokens.every((token) => token.isWellFormed() && utf8(token).length <= 32_767));
      for (const size of [777, 10_001, 65_536]) assertEquals(await read(bytes, 99, size), tokens);
    }
  });

  it("names the line that it cannot decode, and reads a code page when told which", async () => {
    const latin = Buffer.from("one\ntwo\ncaf\u00e9 noir\n", "latin1");
    for (const size of [5, Infinity]) {
      await assertRejects(() => read(latin, size, 99), Error, "not valid UTF-8 near line 3");
    }
    assertEquals((await read(latin, 5, 1, "windows-1252"))[2], "caf\u00e9");
    await assertRejects(() => read(utf8("oak 🌳").subarray(0, -1)), Error, "not valid UTF-8");
    await assertRejects(() => read(utf16le(BOM + "oak").subarray(0, -1)), Error, "UTF-16LE");
    await assertRejects(() => read(Uint8Array.of(0xff, 0xfe, 0, 0, 97, 0, 0, 0)), Error, "UTF-32");
  });
});

describe("the demo", () => {
  const onDeno = "Deno" in globalThis ? it : it.skip;

  /** Runs it in a folder that holds `folder/` and, if there is content, `input.txt`. */
  function demo(args: string[], content?: Uint8Array) {
    const folder = mkdtempSync(join(tmpdir(), "coppice-demo-"));
    try {
      mkdirSync(join(folder, "folder"));
      if (content !== undefined) writeFileSync(join(folder, "input.txt"), content);
      const main = fileURLToPath(new URL("../../examples/word-count/main.ts", import.meta.url));
      const flags = ["run", "--no-config", "--allow-read", "--allow-env=INIT_CWD"];
      return spawnSync(process.execPath, [...flags, main, ...args], {
        env: { ...process.env, INIT_CWD: folder },
        input: args[0] === "-" ? content : undefined,
        encoding: "utf8",
      });
    } finally {
      rmSync(folder, { recursive: true });
    }
  }

  onDeno("agrees with a plain count, on a file and on a pipe", () => {
    const word = (i: number) => i % 5 === 0 ? "__proto__" : `wörd🌳${i * i % 30_011}`;
    const text = Array.from({ length: 100_000 }, (_, i) => word(i) + " \r\n\u3000"[i % 4]).join("");
    for (
      const [path, content] of [["input.txt", utf8(text)], ["-", utf16be(BOM + text)]] as const
    ) {
      const { status, stdout } = demo([path], content), lines = stdout.split("\n");
      assertEquals([status, lines[0]], [0, `100000 tokens, ${countPlainly(text).size} distinct`]);
      assertMatch(lines[3], /^ +20000 {2}__proto__$/);
      assertMatch(stdout, /start with "_":\n +20000 {2}__proto__\n\n\d+ workers .* \d+ ms/);
    }
  });

  onDeno("counts its own input, and an empty file", () => {
    assertMatch(demo([]).stdout, /^500000 tokens, \d{5} distinct\n/);
    assertMatch(demo(["input.txt"], utf8("")).stdout, /^0 tokens, 0 distinct\n/);
  });

  onDeno("prints no control character, and only the start of a giant token", () => {
    const { stdout } = demo(["input.txt"], utf8(`\x1b[2J\x07\u202e\x9b ${"x".repeat(1e6)}`));
    assertMatch(stdout, /^2 tokens, 2 distinct\n[ -~…\n]{0,500}$/);
    assert(stdout.includes("\\u{1b}[2J\\u{7}\\u{202e}\\u{9b}"));
  });

  onDeno("fails with a one-line cause", () => {
    const causes = { missing: "no such file", folder: "a directory", "input.txt": "valid UTF-8" };
    for (const [path, cause] of Object.entries(causes)) {
      const { status, stdout, stderr } = demo([path], Uint8Array.of(0x61, 0xe9, 0x20));
      assertEquals([status, stdout], [1, ""]);
      assertMatch(stderr, new RegExp(`^Cannot read ${path}: .*${cause}.*\n$`));
    }
  });
});
