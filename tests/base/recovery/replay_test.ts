// The behaviours of spec/recovery, on the table of attachments and on automatic recovery.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CapacityError } from "../../../mod.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { Layout } from "../../../src/base/memory/region.ts";
import * as claims from "../../../src/base/owners/claims.ts";
import { Owner } from "../../../src/base/owners/owner.ts";
import { LIFE, Slots, TALLY } from "../../../src/base/owners/slots.ts";
import { actor, once, replay } from "../../harness/mod.ts";

/** Gives a way to open one table of so many slots. */
function newTable(count: number) {
  const buffer = new SharedArrayBuffer(4 * (new Layout().end + Slots.words(count)));
  return () => {
    const memory = new Memory(buffer);
    return { memory, slots: new Slots(memory, new Layout(), count) };
  };
}

const generationOf = (claim: bigint) => Number(claim >> 8n & 0xffn);

function bindClaims(run, initial) {
  const NAMES = ["ash", "ash", "elm"];
  const open = newTable(initial.claim.length);
  const { memory, slots } = open();
  const claimWords = initial.claim.map((_, index) => slots.claimWord(index + 1));
  const usedWord = new Layout().end;
  run.stops = ({ word, atomic }) => atomic && (word === usedWord || claimWords.includes(word));
  const workers = NAMES.map((name, index) => {
    const worker = run.worker(`${index + 1}`, () => ({ ...open(), owner: undefined }));
    worker.enqueue("attach", (state) => {
      state.owner = new Owner(state.memory, state.slots, { owner: name });
      return state.owner.slot;
    });
    return worker;
  });
  const by = (...kinds) => (before, after) => {
    const index = Number(actor(before, after, "self"));
    const worker = workers[index];
    const { at, slot } = after.self[index];
    if (at === "closed") worker.enqueue("close", ({ owner }) => owner.close());
    for (const kind of kinds) worker.take({ kind });
    // The error of a full table reads the names in it.
    if (at === "full") worker.finish();
    const [{ result, error }] = worker.operations;
    assertEquals(worker.isIdle, ["owner", "closed", "in use", "full"].includes(at));
    if (at === "owner") assertEquals(result, slot);
    if (at === "in use") assert(error instanceof RangeError);
    if (at === "full") assert(error instanceof CapacityError);
  };
  return {
    actions: {
      LoadUsed: by("load"),
      LoadName: by("loadPair"),
      LoadVacant: by("loadPair"),
      RaiseUsed: by("swap"),
      TakeSlot: by("swapPair"),
      Yield: by("loadPair", "swapPair"),
      Leave: by("loadPair", "swapPair"),
    },
    observe: () => ({
      used: slots.used(),
      claim: claimWords.map((word) => memory.loadPair(word)).map((claim) => ({
        name: NAMES.find((name) => claims.isNamed(claim, claims.nameHash(name))) ?? "",
        generation: generationOf(claim),
      })),
    }),
    // A behaviour may end where the model cuts it off.
    end() {},
  };
}

// As in Replay.cfg. Slot 1 is the spec's, and each worker also has an attachment in a slot of its own.
const WORKERS = [1, 2, 3];
const MORTAL = [1, 2];
const LISTENERS = [1, 3];
const NAME = "tenant";
const STAND_IN = -1;
const HELD = ["nothing", "locks", "open"];

function bindAdoption(run) {
  const open = newTable(1 + WORKERS.length);
  const { memory, slots } = open();
  const claimWord = slots.claimWord(1);
  const lifeWord = slots.base(1) + LIFE;
  const heldWord = slots.base(1) + TALLY;
  /** Nobody writes these two. A load of one is a place to hold a worker. */
  const [proofWord, tellWord] = [slots.base(2) + TALLY, slots.base(3) + TALLY];
  const dead = new Set<number>();
  let isUntold = false;

  function attach(life) {
    const { memory, slots } = open();
    const hasEnded = (other) => (memory.load(proofWord), once(() => dead.has(other)));
    memory.deathProof = { isMortal: MORTAL.includes(life), ownLife: () => life, hasEnded };
    const release = () => memory.store(heldWord, 0);
    const tell = () => (memory.load(tellWord), once(() => isUntold = false));
    const cleanup = (standIn) => {
      if (standIn.slot !== 1) return;
      if (HELD[memory.load(heldWord)] === "open") return { keys: () => ["key"], release };
      release();
    };
    const onRecover = LISTENERS.includes(life)
      ? ({ interrupted }) => interrupted.length > 0 && tell()
      : undefined;
    const claim = (owner) => new Owner(memory, slots, { owner, onRecover }, { cleanup });
    return { memory, slots, claim, release, tell, own: claim(`${life}`), tenant: undefined };
  }
  slots.claim("placeholder");
  const workers = WORKERS.map((life) => run.worker(`${life}`, () => attach(life)));
  memory.swapPair(claimWord, memory.loadPair(claimWord), 0n);

  const at = (kind, word) => (access) => access?.kind === kind && access.word === word;
  const swapsClaim = at("swapPair", claimWord);
  /** The access before which a worker stands, by where the spec has it. */
  const placeOf = ({ at: place, claim }) =>
    ({
      "reserved": at("store", lifeWord),
      "stored": swapsClaim,
      "loaded": at("load", claim.kind === "reserved" ? proofWord : lifeWord),
      "prove": at("load", proofWord),
      "adopt": at("swap", lifeWord),
      "seize": swapsClaim,
      "clean": at("load", heldWord),
      "tell": at("load", tellWord),
      "release": at("store", heldWord),
      "free": swapsClaim,
      "unseize": swapsClaim,
      "hand back": at("swap", lifeWord),
      "rival": at("loadPair", slots.claimWord(claim.by + 1)),
      "again": at("loadPair", claimWord),
      "found": swapsClaim,
      "recover": at("store", heldWord),
    })[place];

  const by = (call?) => (before, after) => {
    const index = Number(actor(before, after, "self"));
    const worker = workers[index];
    const place = placeOf(after.self[index]);
    if (call !== undefined) worker.enqueue("a call", call);
    if (before.self[index].at === "rival" && place !== undefined) {
      // It may recover the rival's own slot, which reads this claim too. Then it sees the change.
      const rival = slots.claimWord(before.self[index].claim.by + 1);
      const isLeft = () => claims.recovererOf(memory.loadPair(rival)) === 0;
      worker.runThrough((access) => place(access) && isLeft());
    } else {
      worker.advance((next) => place?.(next) ?? false);
    }
    if (place === undefined) assert(worker.isIdle, `${worker.name} has not returned.`);
    else assert(place(worker.pending), `${worker.name} is not at ${after.self[index].at}.`);
  };
  const moveIn = by((state) => void (state.tenant = state.claim(NAME)));
  const look = by(({ slots }) => slots.recovery.recoverIfDead(1));
  return {
    actions: {
      ...Object.fromEntries([
        ...["StoreLife", "Name", "FreeReserved", "LoadLife", "Prove", "Adopt", "SeizeOwn", "Clean"],
        ...["Tell", "ReleaseOpen", "Free", "Unseize", "HandBack", "Seize", "Recover"],
        "ReleaseSeized",
      ].map((action) => [action, by()])),
      Claim: moveIn,
      Reserve: moveIn,
      Work(_, { tenant, held }) {
        workers[tenant.who - 1].call(
          "work",
          ({ memory }) => memory.store(heldWord, HELD.indexOf(held)),
        );
      },
      Close: by(({ tenant }) => tenant.close()),
      LoadClaim(before, after) {
        const isIdle = workers[actor(before, after, "self")].isIdle;
        (isIdle ? look : by())(before, after);
      },
      FindByName: by(({ own, release, tell }) => own.recover(NAME, () => (release(), tell()))),
      Die(before, after) {
        const index = Number(actor(before, after, "self"));
        const isOwner = before.self[index].at === "owner";
        isUntold ||= isOwner && HELD[memory.load(heldWord)] === "open";
        workers[index].crash();
        dead.add(index + 1);
      },
    },
    observe() {
      const claim = memory.loadPair(claimWord);
      const isReserved = claims.isReserved(claim);
      const recoverer = claims.recovererOf(claim);
      return {
        claim: {
          kind: claims.isVacant(claim) ? "vacant" : isReserved ? "reserved" : "named",
          who: isReserved ? claims.reserverOf(claim) : 0,
          hasLife: claims.hasLife(claim),
          generation: generationOf(claim),
          by: recoverer === 1 ? STAND_IN : Math.max(recoverer - 1, 0),
        },
        life: memory.load(lifeWord),
        held: HELD[memory.load(heldWord)],
        isUntold,
      };
    },
    end(_, isComplete) {
      if (!isComplete) return;
      // Only a call of `recover` can be left, which waits for a dead rival.
      for (const worker of workers.filter(({ isEnabled }) => isEnabled)) {
        worker.runUntil({ kind: "pollPair" });
        assert(worker.isBlocked);
      }
    },
  };
}

describe("the behaviours of Claims.tla", () => {
  it("are those of the code, access by access", () => {
    const tolerate = [RangeError, CapacityError];
    assert(replay("recovery", "Places", { tolerate }, bindClaims) > 500);
  });
});

describe("the behaviours of Adoption.tla", () => {
  it("are those of the code, step by step", () => {
    assert(replay("recovery", "Replay", {}, bindAdoption) > 1000);
  });
});
