// A Web Worker that takes a place, and then ends in the way that it is told.
import { SkipListMap } from "../../../mod.ts";

const scope = globalThis as unknown as { onmessage(event): void; close(): void };

scope.onmessage = ({ data: { handle, how } }) => {
  const map = SkipListMap.attach(handle, { owner: how });
  map.set(how, 1);
  if (how === "close") scope.close();
  if (how === "throw") throw "The test expects this to go uncaught.";
};
