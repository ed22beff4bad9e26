// One of the workers. Its first message is the map's handle, and each later one is text to count.
import { SkipListMap } from "../../mod.ts";
import { tokensOf } from "./tokens.ts";

const port = self as unknown as MessagePort;

port.onmessage = ({ data: handle }) => {
  const counts = SkipListMap.attach<string, number>(handle);

  port.onmessage = ({ data: text }) => {
    try {
      // `increment` is atomic, so no count is lost when two workers meet the same token.
      for (const token of tokensOf(text)) counts.increment(token);
      port.postMessage(null);
    } catch (error) {
      port.postMessage(error);
    }
  };
};
