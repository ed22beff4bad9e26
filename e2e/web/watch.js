// A death must be reported only after the worker's last step.
import { expect } from "./alone.js";
import { endVictim, startWebWorker, WAYS } from "./scenario.js";

export async function main() {
  // In a browser, a worker lives on after an uncaught error.
  const ways = WAYS.filter((way) => way !== "throw");
  for (
    const { way, ranOn, entries } of await Promise.all(
      ways.map((way) => endVictim(startWebWorker, way)),
    )
  ) {
    expect({ way, ranOn, entries }, { way, ranOn: false, entries: [["done", 1], ["open", 0]] });
  }
  return `each was recovered after its last step: ${ways.join(", ")}`;
}
