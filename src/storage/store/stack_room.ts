/** As arguments, these take 96 KiB of stack. V8 wants 40 KiB free just to compile a function. */
const FILLER = new Array(12 * 1024).fill(0);

function takeArguments(): void {}

/**
 * Overflows the stack now, if little of it is left. It comes before rare work that takes what no
 * later call could give back, such as a descriptor.
 */
export function checkStackRoom(): void {
  Reflect.apply(takeArguments, undefined, FILLER);
}
