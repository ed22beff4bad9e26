import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { runInNewContext } from "node:vm";
import { Memory } from "../../../src/base/memory/memory.ts";
import { Layout } from "../../../src/base/memory/region.ts";
import { FailureLog } from "../../../src/storage/store/shared/failure_log.ts";

describe("the store's log of failures", () => {
  it("keeps the code of another realm's error, as those of node:fs are in Jest", () => {
    const log = new FailureLog(new Memory(new SharedArrayBuffer(2 ** 14)), new Layout());
    log.record("Cannot flush", runInNewContext('Object.assign(Error("full"), { code: "ENOSPC" })'));
    const { message, code } = log.latest();
    assertEquals([message, code], ["Cannot flush: full", "ENOSPC"]);
  });
});
