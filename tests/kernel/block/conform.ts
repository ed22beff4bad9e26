// Traces of a pool's one block, for `deno task conform block`. Workers allocate from it, and recycle
// it by giving it back. Every access to its cursor is a step of Block.tla.
import { Block, BlockPool } from "../../../mod.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { UNIT_BYTES } from "../../../src/kernel/block/cursor.ts";
import type { Access, Facts, Simulation, Subject, Trace } from "../../harness/mod.ts";
import { once } from "../../harness/mod.ts";
import { wordsOf } from "../pool/words.ts";

const WORKERS = 6;
const CALLS = 8;
const CAPACITY = 24;
const SIZES = [1, 2, 3, 5, 8, 24, 25];
const WHOLE = 0;

/** The call that a worker is in. */
interface Call {
  /** The units that it asks of the cursor, if it asks. */
  size?: number;
  /** How many loads it has yet to make that only look, and so are no step of the spec. */
  looks: number;
  /** It is a call of the pool, whose other accesses have traces of their own. */
  isPools?: boolean;
}

function translate(trace: Trace, access: Access, call: Call): void {
  const { worker: w, kind, result } = access;
  if (kind === "loadPair" && call.looks > 0) {
    call.looks--;
  } else if (kind === "loadPair" && call.size !== undefined) {
    trace.step([`LoadCursor(${w}, ${call.size})`, `Refuse(${w}, ${call.size})`]);
  } else if (kind === "swapPair") {
    const pc = result ? "idle" : "retry";
    trace.step([`Grant(${w})`, `Recycle(${w})`, `Retry(${w})`], { [`call[${w}].pc`]: pc });
  } else {
    trace.refuse(access);
  }
}

function record(run: Simulation, trace: Trace): void {
  const blockBytes = CAPACITY * UNIT_BYTES;
  const creator = BlockPool.create({ capacity: blockBytes, blockBytes });
  const memory = new Memory(creator.handle.buffer);
  const cursor = wordsOf(memory, 1).cursor(0);
  // Some traces cross the wrap of the generation, or a carry in it. The spec counts from 0.
  const start = trace.pick([0, 2 ** 8 - 1, 2 ** 16 - 1, 2 ** 31 - 1, 2 ** 32 - 1]);
  memory.store(cursor + 1, start);
  const first = creator.take()!.handle;
  /** The handle of each life of the block. */
  const lives = [first];
  const generation = () => (memory.load(cursor + 1) - start) | 0;
  const calls = new Map<string, Call>();
  const isCursor = ({ word }: Access) => word === cursor || word === cursor + 1;

  run.label(cursor, "cursor");
  run.stops = isCursor;
  run.onAccess = (access) => {
    const call = calls.get(access.worker);
    if (isCursor(access)) translate(trace, access, call ?? { looks: 0 });
    else if (call !== undefined && !call.isPools) trace.refuse(access);
  };
  trace.observe(() => ({ cursor: { generation: generation(), used: memory.load(cursor) } }));

  /** Makes one public call, and then checks what its result says of the spec's state. */
  function make<T>(w: string, call: Call, body: () => T, facts: (result: T) => Facts): T {
    const stepsBefore = once(() => {
      calls.set(w, call);
      return trace.steps.length;
    });
    const result = body();
    once(() => {
      const isSilent = call.size !== undefined && trace.steps.length === stepsBefore;
      if (isSilent || calls.get(w)!.looks > 0) {
        throw new Error(`${w} left out a load of the cursor.`);
      }
      calls.delete(w);
      trace.expect(facts(result));
    });
    return result;
  }

  function allocate(w: string, block: Block, sizeBytes: number): number | undefined {
    const call = { size: Math.ceil(sizeBytes / UNIT_BYTES), looks: 0 };
    return make(w, call, () => block.allocate(sizeBytes), (offset) => ({
      [`call[${w}].pc`]: offset === undefined ? "refused" : "idle",
      ...offset !== undefined && { [`${UNIT_BYTES} * granted[Len(granted)].offset`]: offset },
    }));
  }

  function measure(w: string, block: Block): number {
    const bytesOrNone = () => {
      try {
        return block.allocatedBytes;
      } catch (error) {
        if (error instanceof TypeError) return -1;
        throw error;
      }
    };
    const inSpec = `IF known[${w}] = cursor.generation THEN ${UNIT_BYTES} * cursor.used ELSE -1`;
    return make(w, { looks: 1 }, bytesOrNone, (bytes) => ({ [inSpec]: bytes }));
  }

  /** Learns of the block's present life, if its handle has been sent round. */
  function open(w: string, block: Block): Block {
    return Block.attach(once(() => {
      const handle = lives[generation()] ?? block.handle;
      if (handle.settings !== block.handle.settings) trace.step(`Open(${w})`);
      return handle;
    }));
  }

  /** A release looks at the generation twice before it recycles, and a take looks once. */
  function renew(w: string, pool: BlockPool, block: Block): Block {
    const release = { size: WHOLE, looks: 2, isPools: true };
    make(w, release, () => pool.release(block), () => ({ [`call[${w}].pc`]: "idle" }));
    const next = make(w, { looks: 1, isPools: true }, () => pool.take()!, () => ({}));
    once(() => lives.push(next.handle));
    return open(w, block);
  }

  for (let index = 1; index <= WORKERS; index++) {
    const w = `${index}`;
    const worker = run.worker(w, () => ({
      pool: index === 1 ? BlockPool.attach(creator.handle) : undefined,
      block: Block.attach(first),
    }));
    for (let i = 0; i < CALLS; i++) {
      const sizeBytes = trace.pick(SIZES) * UNIT_BYTES - trace.pick([0, 0, 1, 7]);
      const dice = trace.random();
      if (dice < 0.6) {
        worker.enqueue(`allocate(${sizeBytes})`, (own) => allocate(w, own.block, sizeBytes));
      } else if (dice < 0.7) {
        worker.enqueue("allocatedBytes", (own) => measure(w, own.block));
      } else if (index === 1) {
        worker.enqueue("release, take", (own) => void (own.block = renew(w, own.pool!, own.block)));
      } else {
        worker.enqueue("attach", (own) => void (own.block = open(w, own.block)));
      }
    }
  }
  trace.play({ crash: 0.02, stops: 4 });
}

export default [{
  spec: "Block",
  model: "Safety",
  constants: {
    Workers: `1 .. ${WORKERS}`,
    Capacity: CAPACITY,
    Sizes: `{${SIZES}}`,
    Recyclings: CALLS,
  },
  isDeterministic: true,
  traces: 150,
  record,
  mutants: [
    "a lost swap is a refusal",
    "Oak's add, then subtract",
    "a store in place of the swap",
    "the swap ignores the generation",
    "a plain load for the atomic one",
  ],
  broken: [
    "the size is left out of the check",
    "a store in place of the swap",
    "the swap ignores the generation",
    "a lost swap is a refusal",
    "a lost swap is tried again without a load",
  ],
}] satisfies Subject[];
