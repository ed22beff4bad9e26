import { clearInterval, setInterval } from "node:timers";
import type { AttachOptions } from "../../kernel/record/options.ts";
import { codeOf } from "../disk/errors.ts";
import { fenceFiles } from "../disk/fence.ts";
import { type Files, realFiles, tidy } from "../disk/files.ts";
import { checkPath } from "../disk/paths.ts";
import { KeyOperations } from "./access/key_operations.ts";
import { Layers } from "./access/layers.ts";
import { RangeOperations } from "./access/range_operations.ts";
import { Requests } from "./access/requests.ts";
import { Writer } from "./access/writer.ts";
import type { Runner } from "./background/runner.ts";
import { backUp, type BackupHost } from "./backup/backup.ts";
import { PinnedFiles } from "./backup/pinned_files.ts";
import { addExitHook, failExit, isProcessThread, removeExitHook } from "./exit_hook.ts";
import { codersFor } from "./options.ts";
import { Control } from "./shared/control.ts";
import type { Regions } from "./shared/regions.ts";
import { CLOSED, EXITING } from "./shared/status.ts";
import { Transactions } from "./transaction/transaction.ts";

/** An idle attachment lets go of compacted files this often, so that their space is freed. */
const TIDY_MS = 5000;

/** The sessions of this thread that flush as it ends: the openers', and in the main thread, all. */
const flushedAtExit = new Set<Session<unknown, unknown>>();
let isExiting = false;

/** One attachment from its start to its close. The opener's also owns the folder's maintenance. */
export class Session<K, V> {
  readonly regions: Regions;
  readonly layers: Layers;
  readonly keyOperations: KeyOperations<K, V>;
  readonly rangeOperations: RangeOperations<K, V>;
  readonly transactions: Transactions<K, V>;
  readonly writer: Writer;
  readonly #files: Files;
  readonly #requests: Requests;
  readonly #timer: ReturnType<typeof setInterval>;
  /** The requests that a close must let finish. */
  readonly #pending = new Set<Promise<void>>();
  /** Set in the opener's. */
  #runner: Runner | undefined = undefined;
  #isClosing = false;

  constructor(regions: Regions, options: AttachOptions<K, V>, files: Files = realFiles) {
    const control = new Control(regions);
    const { keyCoder, valueCoder } = codersFor(control.settings, options);
    this.regions = regions;
    this.#files = fenceFiles(files, control.settings.claim);
    this.layers = new Layers(control, regions, this.#files, options);
    this.#requests = new Requests(control, () => this.step());
    this.writer = new Writer(this.layers, this.#requests);
    this.keyOperations = new KeyOperations(this.layers, this.writer, keyCoder, valueCoder);
    this.rangeOperations = new RangeOperations(this.layers, this.keyOperations);
    this.transactions = new Transactions(this.layers, this.writer, this.keyOperations);
    this.#timer = setInterval(() => this.#tidy(), TIDY_MS).unref();
    if (isProcessThread) this.#flushAtExit();
  }

  /** Makes this the opener's session. */
  own(runner: Runner): void {
    this.#runner = runner;
    this.#flushAtExit();
  }

  /** Does a step of maintenance. False if it has none to do, or runs in another thread. */
  step(): boolean {
    if (!isExiting) return this.#runner?.step() ?? false;
    // No timer will run again, so whoever waits must do the steps of the opener beside it.
    return [...flushedAtExit].map((session) => session.#runner?.step()).includes(true);
  }

  async request(kind: "flush" | "checkpoint" | "compact"): Promise<void> {
    this.layers.checkOpen();
    await this.#track(this.#requests[kind]());
  }

  /** It needs none of the layers, so it goes on while this attachment closes. */
  async backup(target: unknown, host?: BackupHost): Promise<void> {
    const { control } = this.layers;
    const { folder } = control.settings;
    const path = checkPath("The folder of a backup", target);
    this.layers.checkOpen();
    const pin = async (): Promise<PinnedFiles> => {
      await this.#requests.checkpoint();
      try {
        return PinnedFiles.open(this.#files, folder);
      } catch (error) {
        // The opener may have let the folder go, and then that is the cause.
        if (codeOf(error) !== "ESTALE" || !control.hasStatus(CLOSED)) throw error;
        throw new TypeError(`The store in ${folder} was closed before the backup could begin.`);
      }
    };
    await this.#track(backUp(path, pin, host));
  }

  async #track(request: Promise<void>): Promise<void> {
    this.#pending.add(request);
    try {
      await request;
    } finally {
      this.#pending.delete(request);
    }
    this.#tidy();
  }

  /** Only once. It ends this attachment's calls at once, and if it is the opener's, those of all. */
  async close(): Promise<void> {
    const runner = this.#runner;
    this.#isClosing = true;
    if (runner !== undefined) this.layers.control.addStatus(CLOSED);
    try {
      this.detach();
      await Promise.allSettled(this.#pending);
      if (runner === undefined) await this.#requests.flush();
      else await this.#requests.flushLast();
    } finally {
      this.#forgetAtExit();
      await runner?.stop();
    }
  }

  /** Gives up its place and its files, with no flush. */
  detach(): void {
    clearInterval(this.#timer);
    // They then find the layers closed.
    this.keyOperations.restartIterators();
    this.layers.close();
    if (this.#runner === undefined && !this.#isClosing) this.#forgetAtExit();
  }

  #tidy(): void {
    const { layers } = this;
    if (!layers.owner.isOpen || layers.control.hasStatus(CLOSED)) return this.detach();
    layers.repair();
    layers.owner.resume();
    // A file that fails to open is reported by the read that needs it.
    if (layers.files.length > 0) tidy(() => layers.inside(() => layers.refresh()));
  }

  #flushAtExit(): void {
    flushedAtExit.add(this as Session<unknown, unknown>);
    addExitHook(Session.#flushAll);
  }

  #forgetAtExit(): void {
    flushedAtExit.delete(this as Session<unknown, unknown>);
    if (flushedAtExit.size === 0) removeExitHook(Session.#flushAll);
  }

  /** From here on, this thread's writes are flushed one by one, and other threads' are refused. */
  static #flushAll(): void {
    isExiting = true;
    for (const session of flushedAtExit) {
      // If another thread's exit came first, it has taken maintenance with it.
      session.writer.isWriteThrough = !session.layers.control.hasStatus(EXITING);
      tidy(() => session.layers.repair());
    }
    for (const session of flushedAtExit) {
      const { control } = session.layers;
      // Whoever ended the store before has answered for its last flush.
      const isReported = session.#runner === undefined && control.hasStatus(EXITING | CLOSED);
      control.addStatus(EXITING); // BeginExit
      try {
        session.#requests.flushBlocking();
      } catch (error) {
        if (!isReported) failExit(error);
      }
    }
  }
}
