// Keyv's own suite for stores. It is written for Vitest, and is given the few parts of it that it uses.
import { describe, it } from "@std/testing/bdd";
import {
  keyvApiTests,
  keyvIteratorTests,
  keyvNamespaceTest,
  keyvValueTests,
} from "@keyv/test-suite";
import { expect } from "expect";
import Keyv5 from "keyv-5";
import { BucketCache } from "../../mod.ts";

const PARTS = { keyvApiTests, keyvValueTests, keyvNamespaceTest, keyvIteratorTests };

function vitest() {
  const before = [];
  const after = [];
  return {
    beforeEach: (hook) => before.push(hook),
    afterEach: (hook) => after.push(hook),
    it: (name, body) =>
      it(name, async () => {
        for (const hook of before) await hook();
        expect.hasAssertions();
        await body({ expect });
        const [miscount] = expect.extractExpectedAssertionsErrors();
        if (miscount !== undefined) throw miscount.error;
        for (const hook of after) await hook();
      }),
  };
}

for (const [name, addTests] of Object.entries(PARTS)) {
  describe(`Keyv's ${name}`, () => {
    addTests(vitest(), Keyv5, () => BucketCache.create({ capacity: 2 ** 20 }));
  });
}
