// A random schedule for workers that make calls, take turns of their event loops, die, and recover
// one another. Time passes between any two steps.
import { once, type Simulation, type SimWorker, type Trace } from "../../../harness/mod.ts";
import type { EventLoop } from "./event_loop.ts";

export interface Member {
  readonly loop: EventLoop;
  recover(dead: string): void;
}

export interface Plan<Client extends Member> {
  workers: number;
  /** Of all the workers together. */
  calls: number;
  deaths: number;
  /** The odds at each turn of a death, and of a millisecond's passing. */
  crash: number;
  tick: number;
  attach(name: string): Client;
  /** The next call, and its name. */
  draw(): [name: string, body: (client: Client) => void];
  /** It has just died. */
  onCrash(name: string): void;
  /** Whether a worker that dies in `recover` has yet to free the dead one's slot. */
  isRecovering(name: string): boolean;
}

export function play<Client extends Member>(
  run: Simulation,
  trace: Trace,
  plan: Plan<Client>,
): void {
  type Worker = SimWorker<Client>;
  const { random } = trace;
  const live = new Set<Worker>();
  const hasEvents = new Set<Worker>();
  /** The dead that anyone may recover, and by recoverer, the one that it has taken. */
  const dead: Worker[] = [];
  const taken = new Map<Worker, Worker>();
  const longest = trace.pick([2, 6, 16]);
  let { calls, deaths } = plan;

  function hire(): void {
    const name = `worker ${run.workers.length + 1}`;
    live.add(run.worker(name, () => plan.attach(name)));
  }

  function enqueue(worker: Worker, name: string, body: (client: Client) => void): void {
    worker.enqueue(name, (client) => {
      client.loop.turn(() => body(client));
      once(() => client.loop.isIdle ? hasEvents.delete(worker) : hasEvents.add(worker));
    });
  }

  function giveWork(worker: Worker): void {
    const choice = random();
    if (dead.length > 0 && (calls === 0 || random() < 0.5)) {
      const { name } = taken.set(worker, dead.pop()!).get(worker)!;
      enqueue(worker, `recover(${name})`, (client) => client.recover(name));
    } else if (hasEvents.has(worker) && (calls === 0 || random() < 0.4)) {
      enqueue(worker, "its next event", ({ loop }) => loop.fire(choice));
    } else if (calls > 0) {
      calls--;
      enqueue(worker, ...plan.draw());
    }
  }

  /** Once a recoverer has returned, or has itself been recovered, its dead worker is settled. */
  function endRecovery(recoverer: Worker): void {
    const recovered = taken.get(recoverer)!;
    taken.delete(recoverer);
    hire();
    if (taken.has(recovered)) dead.push(taken.get(recovered)!);
    taken.delete(recovered);
  }

  function crash(worker: Worker): void {
    deaths--;
    if (taken.has(worker) && !plan.isRecovering(worker.name)) endRecovery(worker);
    worker.crash();
    plan.onCrash(worker.name);
    live.delete(worker);
    hasEvents.delete(worker);
    dead.push(worker);
  }

  for (let i = 0; i < plan.workers; i++) hire();
  while (calls + dead.length + hasEvents.size > 0 || [...live].some(({ isIdle }) => !isIdle)) {
    const worker = trace.pick([...live]);
    if (random() < plan.tick) run.clockMs++;
    if (worker.isIdle) giveWork(worker);
    if (worker.isEnabled) worker.step(1 + Math.floor(random() * longest));
    else if (worker.isBlocked && random() < 0.1) worker.timeOut();
    if (worker.isIdle && taken.has(worker)) endRecovery(worker);
    const odds = taken.has(worker) ? 5 * plan.crash : plan.crash;
    if (deaths > 0 && worker.operations.length > 0 && random() < odds) crash(worker);
  }
}
