import type { Client } from "./clients.ts";

/** The server will never answer: the user lacks the right, or it is older than Redis 6.2. */
const REFUSAL = /^(NOPERM|ERR)\b/;

/**
 * Which database a client is on. The server is asked, because a client's options do not follow
 * `SELECT`, and a wrong number would have machines ignore each other's notices.
 */
export class SelectedDatabase {
  /** The latest answer. While there is none, the tier hears all databases and is heard by all. */
  number: number | undefined = undefined;
  readonly #client: Client;
  readonly #onChange: () => void;
  #asking: Promise<void> | undefined = undefined;
  #isRefused: boolean;

  constructor(client: Client, onChange: () => void) {
    this.#client = client;
    this.#onChange = onChange;
    // A cluster has no one server to ask, and as a rule one database.
    this.#isRefused = client.isCluster;
  }

  /** Brings `number` up to date if it can. It never rejects, and never makes a client connect. */
  refresh(): Promise<void> {
    if (!this.#client.isConnected()) return Promise.resolve();
    this.#asking ??= this.#ask().then((number) => {
      const hasChanged = this.number !== undefined && this.number !== number;
      this.#asking = undefined;
      this.number = number;
      if (hasChanged) this.#onChange();
    });
    return this.#asking;
  }

  async #ask(): Promise<number | undefined> {
    try {
      if (!this.#isRefused) {
        const info = await this.#client.send(["client", "info"]);
        const field = / db=(\d+)/.exec(String(info));
        if (field !== null) return Number(field[1]);
      }
    } catch (error) {
      if (!REFUSAL.test(String((error as Error | undefined)?.message))) return this.number;
    }
    this.#isRefused = true;
    return this.#client.selectedDatabase();
  }
}
