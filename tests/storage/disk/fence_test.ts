import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { claimFolder } from "../../../src/storage/disk/claim.ts";
import { fenceFiles } from "../../../src/storage/disk/fence.ts";
import { realFiles } from "../../../src/storage/disk/files.ts";
import { withFolder } from "./support.ts";

const CHANGES = {
  removes: (files, path) => files.remove(path),
  replaces: (files, path) => {
    files.close(files.open(`${path}.new`, "w"));
    files.rename(`${path}.new`, path);
  },
};

describe("a holder that loses its folder between a check and a change", () => {
  for (const [verb, change] of Object.entries(CHANGES)) {
    it(`${verb} nothing of its successor's`, () =>
      withFolder(async (root) => {
        const folder = join(root, "folder");
        const path = join(folder, "data");
        const claim = await claimFolder(folder, "Store");
        writeFileSync(path, "ours");
        const afterLoss = (operation) => (...args) => {
          renameSync(folder, join(root, "old"));
          mkdirSync(folder);
          for (const name of ["data", "data.new"]) writeFileSync(join(folder, name), name);
          operation(...args);
        };
        const { rename, remove } = realFiles;
        const files = { ...realFiles, rename: afterLoss(rename), remove: afterLoss(remove) };
        assertThrows(() => change(fenceFiles(files, claim.token), path), Error, "is lost");
        claim.release();
        assertEquals(readFileSync(path, "utf8"), "data");
      }));
  }

  it("finds its temporary names gone once a successor has taken it for dead", () =>
    withFolder(async (folder) => {
      writeFileSync(join(folder, "claim-99999999-0123abcd.held"), "");
      writeFileSync(join(folder, "claim-99999999-0123abcd.held.draft"), "");
      mkdirSync(join(folder, "claim-99999999-0123abcd.held.trash"));
      const claim = await claimFolder(folder, "Store");
      const left = readdirSync(folder).filter((name) => name.includes("0123abcd"));
      claim.release();
      assertEquals(left, []);
    }));
});
