// What spec/<module>/models.ts exports as its default.

export interface Plan {
  /** The TLA+ module that a model checks unless it names another: `Block` for Block.tla. */
  spec: string;
  models: Model[];
  broken: Broken[];
  /** Invariants and properties that need no broken variant. `TypeOK` never does. */
  unbroken?: string[];
  /** Actions that no kept behaviour need take, such as one that only stutters at the end. */
  unreplayed?: string[];
}

/** A model that TLC must pass. */
export interface Model {
  /** Its name, and its file: `Safety` for Safety.cfg. */
  config: string;
  spec?: string;
  /** It runs only with `--deep`, and its result is kept in deep.json. */
  deep?: boolean;
  /** False saves the cost of counting its actions: then other models must reach them all. */
  coverage?: boolean;
  /** Keeps behaviours in `<config>.jsonl`. For models of up to about 200,000 states. */
  behaviours?: Cover;
}

export interface Cover {
  /**
   * `"transitions"` takes every edge of the state graph. `"actions"` takes each action once for
   * each set of variables that it can change. `"pairs"` also takes each action after each other.
   */
  cover: "transitions" | "actions" | "pairs";
  /** How many random walks to add. */
  walks?: number;
}

/** A variant that TLC must reject. */
export interface Broken {
  name: string;
  /** The model to run. All its invariants and properties are dropped, except `violates`. */
  config: string;
  spec?: string;
  /** An invariant or property of that model, or `"Deadlock"`. */
  violates: string;
  /** Each text must occur exactly once in the module's .tla files, or in the file that is named. */
  edits?: [find: string, replacement: string, file?: string][];
  /** Other values for the model's constants, such as `{ Workers: "{a, b}" }`. */
  constants?: Record<string, string>;
  /** Keeps the counterexample as a behaviour, in `<keepAs>.jsonl`. */
  keepAs?: string;
}
