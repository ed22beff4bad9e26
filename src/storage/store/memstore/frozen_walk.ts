import { wordOf } from "../../../base/memory/references.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment } from "../../../kernel/record/attachment.ts";
import { levelOf, widthOf } from "../../../kernel/skiplist/tree/nodes.ts";
import { SortedRun } from "../../../kernel/skiplist/tree/sorted_run.ts";
import type { Tree } from "../../../kernel/skiplist/tree/tree.ts";
import type { Entry } from "../merge.ts";
import type { Commits } from "../shared/commits.ts";
import { resolveLast, valueBytesOf, wholeWords } from "./stored_form.ts";

const LINE_BYTES = 64;
/** Past this size, the processor loads a record ahead by itself. */
const PREFETCHED_BYTES = 256;

/**
 * Walks a memstore that is frozen, once its writers have left. Its nodes and records then hold
 * still until it is emptied, so this needs none of a cursor's pins, locks and checks.
 */
export class FrozenWalk implements Entry {
  readonly batch: Scratch = new Scratch();
  readonly keyAt = 0;
  keyBytes = 0;
  valueAt = 0;
  valueBytes = 0;
  isDelete = false;
  /** A sum of what was loaded ahead, kept so that the compiler keeps the loads. */
  prefetched = 0;
  readonly #attachment: Attachment<unknown, unknown>;
  readonly #tree: Tree;
  readonly #run: SortedRun;
  readonly #commits: Commits;

  constructor(attachment: Attachment<unknown, unknown>, tree: Tree, commits: Commits) {
    this.#commits = commits;
    this.#attachment = attachment;
    this.#tree = tree;
    this.#run = new SortedRun(attachment.memory, tree.nodes, attachment.keys);
  }

  /** Gives `target` every entry, in order, and calls `onLeaf` as it goes. */
  copyTo(target: { add(entry: Entry): void }, onLeaf: () => void): void {
    const { memory } = this.#attachment;
    const { nodes, search } = this.#tree;
    const run = this.#run;
    const waiting = [memory.load(search.rootWord)];
    while (waiting.length > 0) {
      const node = waiting.pop()!;
      const shape = nodes.shape(node);
      if (levelOf(shape) > 0) {
        // Last first, so that the first is the next to be taken.
        for (let i = widthOf(shape) - 1; i >= 0; i--) {
          waiting.push(memory.load(nodes.childWord(node, i)));
        }
        continue;
      }
      run.load(node);
      this.#prefetch();
      for (let i = 0; i < run.length; i++) {
        if (this.#standOn(run.refAt(i))) target.add(this);
      }
      onLeaf();
    }
  }

  /** Records lie in the order of their writing. Loads that are independent miss the cache together. */
  #prefetch(): void {
    const { memory, keys, records } = this.#attachment;
    const run = this.#run;
    let sum = 0;
    run.prefetchAll();
    for (let i = 0; i < run.length; i++) {
      const ref = run.refAt(i);
      const sizeBytes = keys.length(ref) + records.valueLength(ref);
      if (sizeBytes > PREFETCHED_BYTES) continue;
      for (let at = sizeBytes; at > 0; at -= LINE_BYTES) {
        sum ^= memory.get(wordOf(ref) + 1 + (at >> 2));
      }
    }
    this.prefetched = sum;
  }

  /** False if the record stands for no entry. */
  #standOn(ref: number): boolean {
    const { keys, records } = this.#attachment;
    const { batch } = this;
    batch.length = 0;
    keys.append(ref, batch);
    this.keyBytes = batch.length;
    this.valueAt = wholeWords(batch.length);
    batch.length = this.valueAt;
    records.appendValue(ref, batch);
    if (!resolveLast(batch, this.valueAt, this.#commits)) return false;
    this.isDelete = batch.length === this.valueAt;
    this.valueBytes = valueBytesOf(batch.length - this.valueAt);
    return true;
  }
}
