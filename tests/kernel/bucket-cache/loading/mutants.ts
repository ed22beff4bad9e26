import type { Mutant } from "../../../../tools/mutants/mutant.ts";

const cache = "src/kernel/bucket-cache";
const stale = "tests/kernel/bucket-cache/loading/stale_test.ts";
const interleavings = "tests/kernel/bucket-cache/loading/interleavings_test.ts";

export default [
  {
    name: "a claim does not look behind the entry",
    file: `${cache}/entries/writer.ts`,
    find: "this.#isLoading(first) || ",
    replace: "",
    test: interleavings,
    filter: "a load behind an entry",
    expect: "Not linearizable",
  },
  {
    name: "a change leaves the load behind its entry",
    file: `${cache}/entries/linked_entries.ts`,
    find: "if (load !== 0) this.unlink(load, nextWord(entry));",
    replace: "",
    test: stale,
  },
  {
    name: "only the stored window counts",
    file: `${cache}/loading/loads.ts`,
    find: "Math.min(windowMs, staleWindowOf(memory, first))",
    replace: "staleWindowOf(memory, first)",
    test: stale,
  },
  {
    name: "a refresh that has waited takes any entry",
    file: `${cache}/loading/loads.ts`,
    find: " || first === oldEntry",
    replace: "",
    test: stale,
  },
  {
    name: "a failed load takes the entry along",
    file: `${cache}/loading/loads.ts`,
    find: "this.#writer.abandonLoad(",
    replace: "this.#writer.remove(",
    test: stale,
  },
  {
    name: "an iterator meets a key at its entry and at its load",
    file: `${cache}/index/iteration.ts`,
    find: " && !isRefresh",
    replace: "",
    test: stale,
  },
  {
    name: "failing refreshes never pause",
    file: `${cache}/loading/fetcher.ts`,
    find: "if (loads.hints.isPaused(hash)) return;",
    replace: "",
    test: stale,
  },
  {
    name: "a stalled refresh keeps its ticket",
    file: `${cache}/loading/loads.ts`,
    find: "if (!this.stalls.isStalled(loader)) return false;",
    replace: "if (loader > 0) return false;",
    test: "tests/kernel/bucket-cache/loading/stalls_test.ts",
  },
  {
    name: "a copy from a tier overtakes a refresh",
    file: "src/storage/tiers/cache/tier_stack.ts",
    find: "isCopy: true",
    replace: "isCopy: false",
    test: "tests/storage/tiers/stale_test.ts",
  },
] satisfies Mutant[];
