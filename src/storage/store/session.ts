import { dirname } from "node:path";
import process from "node:process";
import { clearInterval, setInterval } from "node:timers";
import { type Claim, claimFolder } from "../disk/claim.ts";
import { fenceFiles } from "../disk/fence.ts";
import { type Files, realFiles, tidy } from "../disk/files.ts";
import { checkPath } from "../disk/paths.ts";
import type { AttachOptions } from "../../kernel/record/options.ts";
import { CLOSED, Control } from "./shared/control.ts";
import { checkFiles, Folder, readManifest } from "./files/folder.ts";
import { tableOf } from "./background/maintenance.ts";
import { Layers } from "./access/layers.ts";
import type { Manifest } from "./files/manifest.ts";
import { checkStoreOptions, codersFor, emptyManifest, type StoreOptions } from "./options.ts";
import { createParts, type Parts } from "./shared/regions.ts";
import { Points } from "./access/key_operations.ts";
import { Ranges } from "./access/range_operations.ts";
import { Requests } from "./access/requests.ts";
import { type Seat, seatHere, seatInThread } from "./background/thread.ts";

/** An idle attachment lets go of compacted files this often, so that their space is freed. */
const TIDY_MS = 5000;

/** What a store needs of the world. Tests supply one that fails. */
export interface Host {
  readonly files: Files;
  claim(folder: string): Promise<Claim>;
}

const realHost: Host = { files: realFiles, claim: (folder) => claimFolder(folder, "Store") };

/** Those that this thread opened, and has not closed. */
const unclosed = new Set<Requests>();

/** A program that ends without `close` still flushes. If that fails, it says so, once. */
function flushBeforeExit(): void {
  for (const requests of unclosed) {
    if (!requests.isDirty) continue;
    requests.flush().catch((error) => {
      unclosed.delete(requests);
      throw error;
    });
  }
}

/** One attachment from its start to its close. That of `open` also owns the folder and the keeper. */
export class Session<K, V> {
  readonly parts: Parts;
  readonly layers: Layers;
  readonly points: Points<K, V>;
  readonly ranges: Ranges<K, V>;
  readonly #timer: ReturnType<typeof setInterval>;
  readonly #requests: Requests;
  /** The requests that a close must let finish. */
  readonly #pending = new Set<Promise<void>>();
  /** Set in the attachment of `open`. */
  #seat: Seat | undefined = undefined;
  #closing: Promise<void> | undefined = undefined;

  constructor(parts: Parts, options: AttachOptions<K, V>, files: Files = realFiles) {
    const control = new Control(parts);
    const { keyCoder, valueCoder } = codersFor(control.settings, options);
    this.parts = parts;
    this.layers = new Layers(control, parts, fenceFiles(files, control.settings.claim), options);
    this.#requests = new Requests(control, () => this.step());
    this.points = new Points(this.layers, this.#requests, keyCoder, valueCoder);
    this.ranges = new Ranges(this.layers, this.points);
    this.#timer = setInterval(() => this.#dropOldFiles(), TIDY_MS).unref();
  }

  static async open<K, V>(
    path: unknown,
    options: StoreOptions<K, V>,
    host: Host = realHost,
  ): Promise<Session<K, V>> {
    const { memstoreBytes, cacheBytes, background, ...settings } = checkStoreOptions(options);
    const seat = await takeSeat(checkPath("The folder", path), background, host);
    const { folder, token: claim } = seat;
    const files = fenceFiles(host.files, claim);
    let session: Session<K, V> | undefined;
    try {
      const stored = readManifest(files, folder);
      const manifest = stored ?? emptyManifest(options);
      const { keys, values } = manifest;
      const lockTimeoutMs = Math.min(options.lockTimeoutMs ?? 10_000, 2 ** 31);
      const control = Control.create({ ...settings, folder, claim, keys, values, lockTimeoutMs });
      control.publish(tableOf(0, manifest.files));
      session = new Session(
        createParts(control.handle, memstoreBytes, cacheBytes),
        options,
        host.files,
      );
      session.inside((layers) => layers.refresh());
      checkFiles(session.layers.files, manifest);
      if (stored === undefined) create(files, folder, manifest);
      await seat.start(session.parts, manifest);
      session.#seat = seat;
    } catch (error) {
      if (session !== undefined) session.#detach();
      await seat.leave();
      throw error;
    }
    if (unclosed.size === 0) {
      process.off("beforeExit", flushBeforeExit).on("beforeExit", flushBeforeExit);
    }
    unclosed.add(session.#requests);
    return session;
  }

  /** Does a step of the keeper. False if it has none to do, or runs in another thread. */
  step(): boolean {
    return this.#seat?.step() ?? false;
  }

  inside<T>(use: (layers: Layers) => T): T {
    this.layers.enter();
    try {
      return use(this.layers);
    } finally {
      this.layers.leave();
    }
  }

  async request(kind: "flush" | "compact"): Promise<void> {
    this.layers.checkOpen();
    const request = this.#requests[kind]();
    this.#pending.add(request);
    try {
      await request;
    } finally {
      this.#pending.delete(request);
    }
    this.#dropOldFiles();
  }

  close(): Promise<void> {
    return this.#closing ??= this.#close();
  }

  async #close(): Promise<void> {
    const seat = this.#seat;
    if (seat !== undefined) this.layers.control.memory.store(CLOSED, 1);
    try {
      this.#detach();
      await Promise.allSettled(this.#pending);
      await (seat === undefined ? this.#requests.flush() : this.#requests.flushLast());
    } finally {
      unclosed.delete(this.#requests);
      if (unclosed.size === 0) process.off("beforeExit", flushBeforeExit);
      await seat?.leave();
    }
  }

  #detach(): void {
    clearInterval(this.#timer);
    // Its iterators then look at the layers again, and so find them closed.
    this.points.changes += 2;
    this.layers.close();
  }

  #dropOldFiles(): void {
    const { layers } = this;
    if (!layers.owner.isOpen || layers.control.memory.load(CLOSED) === 1) return this.#detach();
    // A file that fails to open is reported by the read that needs it.
    if (layers.files.length > 0) tidy(() => this.inside(() => layers.refresh()));
  }
}

function create(files: Files, folder: string, manifest: Manifest): void {
  new Folder(files, folder, manifest).commit([]);
  // The folder may be new too. Its parent need not be ours to read.
  tidy(() => files.syncFolder(dirname(folder)));
}

async function takeSeat(path: string, background: boolean | undefined, host: Host): Promise<Seat> {
  const outcome = background === false ? "" : await seatInThread(path);
  if (typeof outcome !== "string") return outcome;
  if (!background) return seatHere(await host.claim(path), host.files);
  throw new Error(`Cannot start a thread for the store: ${outcome}. Use \`background: false\`.`);
}
