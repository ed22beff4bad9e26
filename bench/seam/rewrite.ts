// Rewrites source text so that it touches words of shared memory with no call to `Memory`.

/** What each of `Memory`'s accessors does, given its array and its arguments. */
const BODIES: Record<string, (words: string, args: string[]) => string> = {
  get: (words, [word]) => `${words}[${word}]`,
  set: (words, [word, value]) => `void (${words}[${word}] = ${value})`,
  load: (words, args) => `Atomics.load(${words}, ${args})`,
  store: (words, args) => `void Atomics.store(${words}, ${args})`,
  add: (words, args) => `Atomics.add(${words}, ${args})`,
  swap: (words, args) => `(Atomics.compareExchange(${words}, ${args}) === (${args[1]}))`,
};
const CALL = new RegExp(`([\\w#.]*\\bmemory)\\.(${Object.keys(BODIES).join("|")})\\(`);

/** The arguments that start at `start`, and the offset after their closing parenthesis. */
function argumentsAt(source: string, start: number): [string[], number] {
  const args = [];
  for (let at = start, depth = 0; at < source.length; at++) {
    const character = source[at];
    if (depth === 0 && ",)".includes(character)) {
      args.push(source.slice(start, at));
      if (character === ")") return [args.filter((arg) => arg.trim() !== ""), at + 1];
      start = at + 1;
    } else if ("([{".includes(character)) depth++;
    else if (")]}".includes(character)) depth--;
  }
  throw new SyntaxError("A call to Memory is never closed.");
}

export function withoutSeam(source: string): string {
  if (source.includes("export class Memory ")) return source.replaceAll("#words", "words");
  for (let call; (call = CALL.exec(source)) !== null;) {
    const [whole, memory, method] = call;
    const [args, end] = argumentsAt(source, call.index + whole.length);
    source = source.slice(0, call.index) + BODIES[method](`${memory}.words`, args) +
      source.slice(end);
  }
  return source;
}
