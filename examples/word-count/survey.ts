// The default input: a made-up survey of a wood, of 500,000 tokens, and the same every time.

const LINES_IN_PIECE = 2000;
const PIECES = 25;
/** No less than its size. */
export const SURVEY_BYTES = 4_000_000;

const TREES = "hazel ash oak hornbeam chestnut willow alder lime birch thorn teak tupelo".split(
  " ",
);
const STATES = "thriving tall thin tangled browsed cut layered shaded stored windblown".split(" ");
const PLACES = "track stream ridge bank pond gate glade terrace thicket".split(" ");

export async function* survey(): AsyncGenerator<string> {
  let state = 1;
  const random = (): number => (state = state * 48_271 % 2_147_483_647) / 2_147_483_647;
  // Squared, so that the first words of a list are the commonest.
  const pick = (words: string[]): string => words[Math.floor(random() ** 2 * words.length)];
  const line = (): string =>
    `the ${pick(TREES)} in plot ${Math.ceil(random() * 20_000)} by the ${pick(PLACES)} ` +
    `is ${pick(STATES)}\n`;
  for (let i = 0; i < PIECES; i++) yield Array.from({ length: LINES_IN_PIECE }, line).join("");
}
