/** A one-line fault in the source. Each `mutants.ts` under tests/ exports a list of them. */
export interface Mutant {
  name: string;
  /** The file to change, from the project's root. */
  file: string;
  /** Text that occurs exactly once in it, and the single line that takes its place. */
  find: string;
  replace: string;
  /** The test file that must fail, from the project's root. */
  test: string;
  /** Runs only the top-level `describe` blocks whose names hold this. */
  filter?: string;
  /** Text that the failure must print, to show that it is the right one. */
  expect?: string;
}
