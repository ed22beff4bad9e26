import type { Mutant } from "../../../tools/mutants/mutant.ts";

const FENCE = "src/storage/disk/fence.ts";
const FENCE_TEST = "tests/storage/disk/fence_test.ts";

export default [
  {
    name: "a removal needs only the check before it",
    file: FENCE,
    find: "files.rename(path, join(trashPath, basename(path)))",
    replace: "files.remove(path)",
    test: FENCE_TEST,
  },
  {
    name: "holders share one name for their drafts",
    file: FENCE,
    find: "`${token.markerPath}.draft`",
    replace: 'join(token.folder, "data.new")',
    test: FENCE_TEST,
  },
  {
    name: "a successor leaves the old holder's temporary names",
    file: "src/storage/disk/claim.ts",
    find: "rmSync(join(folder, name), WHOLE_TREE); // RemoveTemporaries",
    replace: "",
    test: FENCE_TEST,
  },
] satisfies Mutant[];
