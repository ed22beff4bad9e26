// What the charts in the docs have in common.

export const WIDTH = 760;
export const INK = "#24292f";
export const GREY = "#8c959f";
/** Coppice's colour. */
export const GREEN = "#1a7f37";

/** Text whose middle is at the height `y`. */
export function text(x: number, y: number, content: string, attributes = ""): string {
  const escaped = content.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
  return `<text x="${x}" y="${y + 4}"${attributes}>${escaped}</text>`;
}

/** A whole file: these parts under a title, on white, so that it reads in a dark theme too. */
export function chart(title: string, height: number, parts: readonly string[]): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" role="img" ` +
    `font-family="system-ui, sans-serif" font-size="12" fill="${INK}">`,
    `<title>${title}</title>`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    text(16, 18, title, ' font-size="15" font-weight="bold"'),
    ...parts,
    "</svg>\n",
  ].join("\n");
}
