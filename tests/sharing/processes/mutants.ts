import type { Mutant } from "../../../tools/mutants/mutant.ts";

const SOURCE = "src/sharing/processes";
const NAMED_FILE = `${SOURCE}/named_file.ts`;
const OPEN_TEST = "tests/sharing/processes/open_test.ts";

export default [
  {
    name: "an opener trusts a file that was removed while it waited",
    file: NAMED_FILE,
    find: "if (!this.#isLinked()) return undefined; // CheckLink",
    replace: "",
    test: OPEN_TEST,
    filter: "the gate",
  },
  {
    name: "the gate lets several in",
    file: NAMED_FILE,
    find: "if (!this.#tryGate()) return undefined; // EnterGate",
    replace: "",
    test: OPEN_TEST,
    filter: "the gate",
  },
  {
    name: "an opener joins a file that has no member",
    file: NAMED_FILE,
    find: 'if (this.#isHeldByOthers(MEMBERS)) return "joiner";',
    replace: 'if (this.sizeBytes > 0) return "joiner";',
    test: OPEN_TEST,
    filter: "the gate",
  },
  {
    name: "a file is emptied under an exiting process",
    file: NAMED_FILE,
    find: "this.#isMapped || this.#isHeldByOthers(MAPPERS)",
    replace: "this.#isMapped",
    test: OPEN_TEST,
    filter: "the gate",
  },
  {
    name: "a leaver removes whichever file has the name",
    file: NAMED_FILE,
    find: " && this.#isLinked(); // CheckLast",
    replace: ";",
    test: OPEN_TEST,
    filter: "changed by hand",
  },
  {
    name: "a living attachment is taken for dead",
    file: NAMED_FILE,
    find: "this.#share(LIVES + life);",
    replace: "",
    test: OPEN_TEST,
    filter: "a name",
  },
  {
    name: "the file is given a size, but no blocks",
    file: `${SOURCE}/system.ts`,
    find: "this.#fallocate?.(descriptor, 0n, BigInt(sizeBytes)) === 0",
    replace: "this.#fallocate?.(descriptor, BigInt(sizeBytes - 1), 1n) === 0",
    test: OPEN_TEST,
    filter: "the folder",
  },
  {
    name: "a folder that others can enter is used",
    file: `${SOURCE}/folder.ts`,
    find: "checkPrivate(folder, status, FOLDER_MODE);",
    replace: "",
    test: OPEN_TEST,
    filter: "the folder",
  },
  {
    name: "an exposed view is unmapped at close",
    file: `${SOURCE}/file_mapping.ts`,
    find: "if (this.#isExposed) this.#file.system.blank",
    replace: "if (this.#isMapped) this.#file.system.blank",
    test: "tests/sharing/processes/runtimes_test.ts",
    filter: "a view",
  },
] satisfies Mutant[];
