import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";

const ROOT = new URL("../", import.meta.url);

/** From the top. A file imports only from its own line and those below it. */
const FLOORS = [
  "src/adapters/",
  "src/storage/store/",
  "src/storage/tiers/",
  "src/storage/hfile/",
  "src/storage/disk/",
  "src/sharing/",
  "src/kernel/bucket-cache/",
  "src/kernel/skiplist/",
  "src/kernel/record/",
  "src/kernel/header-lock/",
  "src/kernel/allocator/",
  "src/kernel/pool/",
  "src/kernel/block/",
  "src/base/buffers/",
  "src/base/codec/",
  "src/base/clock/",
  "src/base/owners/",
  "src/base/views/",
  "src/base/memory/",
  "src/base/errors/",
];

const floorOf = (path) => FLOORS.findIndex((floor) => path.startsWith(floor));
const withoutComments = (source) => source.replace(/\/\*[^]*?\*\/|^\s*\/\/.*/gm, "");
const codeOf = (path) => withoutComments(readFileSync(new URL(path, ROOT), "utf8"));

/** The files, from the project's root, and the packages that some code imports. */
function importsOf(path, code = codeOf(path)) {
  const found = code.matchAll(/(?:\bfrom |^import |\bimport\()"([^"]+)"/gm);
  return [...found].map(([, name]) =>
    name.startsWith(".") ? posix.join(posix.dirname(path), name) : name
  );
}

function upwardImports(path, code?) {
  const files = importsOf(path, code).filter((name) => name.endsWith(".ts"));
  return files.filter((file) => floorOf(file) < floorOf(path)).map((file) => `${path}: ${file}`);
}

function reachedFrom(entry) {
  const reached = new Set([entry]);
  for (const name of reached) {
    if (name.endsWith(".ts")) importsOf(name).forEach((next) => reached.add(next));
  }
  return reached;
}

const sources = readdirSync(new URL("src/", ROOT), { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".ts"))
  .map((name) => `src/${name.replaceAll("\\", "/")}`);

describe("the layers", () => {
  it("hold every file of the source", () => {
    assert(sources.length > 0);
    assertEquals(sources.filter((path) => floorOf(path) < 0), []);
  });

  it("import only downwards", () => {
    assertEquals(sources.flatMap((path) => upwardImports(path)), []);
  });

  it("are shown to be broken by an import of a higher floor, or of an entry point", () => {
    const path = "src/kernel/block/block.ts";
    assertEquals(upwardImports(path, 'import type { A } from "../pool/a.ts";').length, 1);
    assertEquals(upwardImports(path, 'await import("../../../mod.ts");').length, 1);
    assertEquals(upwardImports(path, 'export { A } from "../../base/memory/a.ts";'), []);
  });

  it("leave Atomics to the seam", () => {
    const users = sources.filter((path) => /\bAtomics\./.test(codeOf(path)));
    assert(users.length > 0);
    assertEquals(users.filter((path) => !path.startsWith("src/base/memory/")), []);
  });

  it("keep packages and storage out of the kernel's entry point", () => {
    const reached = reachedFrom("mod.ts");
    assert(reached.has("src/kernel/block/block.ts"));
    const isForeign = (name) => !name.endsWith(".ts") || name.startsWith("src/storage/");
    assertEquals([...reached].filter(isForeign), []);
  });

  it("leave abstract-level to its own entry point", () => {
    const entries = readdirSync(ROOT).filter((name) => name.endsWith(".ts"));
    assertEquals(entries.filter((entry) => reachedFrom(entry).has("abstract-level")), ["level.ts"]);
  });
});
