// The demo's peer: one thread, a `Map` and a sort. It reads and splits the text as the demo does.
import { openInput } from "../../examples/word-count/input.ts";
import { tokensOf } from "../../examples/word-count/tokens.ts";

const input = await openInput(Deno.args);
const counts = new Map<string, number>();
let tokens = 0;
for await (const text of input.pieces) {
  for (const token of tokensOf(text)) {
    counts.set(token, (counts.get(token) ?? 0) + 1);
    tokens++;
  }
}
const sorted = [...counts.keys()].sort();
console.log(`${tokens} tokens, ${sorted.length} distinct`);
