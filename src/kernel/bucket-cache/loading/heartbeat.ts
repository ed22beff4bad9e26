// When a request ends, workerd drops its timers and its I/O, and runs no `finally`: a load that it
// began would hold its key until each waiter timed out. So there, each load keeps a timer going. One
// whose timer has stopped was dropped, and one that is only slow is left alone. Other runtimes drop
// nothing, and a timer would keep their process alive.
export const BEAT_MS = 200;
/** A load that has been silent for this long is dropped, as soon as somebody waits for it. */
export const AWAITED_SILENCE_MS = 1000;
/** One that nobody waits for can be given longer, in case the thread was only busy. */
export const UNAWAITED_SILENCE_MS = 30_000;

interface Heartbeat {
  lastBeatMs: number;
  readonly onDropped: () => void;
}

export const dropsWork: boolean = globalThis.navigator?.userAgent === "Cloudflare-Workers";
/** Of all this thread's attachments, the longest silent first. */
const heartbeats = new Set<Heartbeat>();

function doNothing(): void {}

/** Starts a load's heartbeat, and returns what stops it. */
export function startHeartbeat(onDropped: () => void): () => void {
  if (!dropsWork) return doNothing;
  const heartbeat = { lastBeatMs: Date.now(), onDropped };
  const beat = (): void => {
    heartbeat.lastBeatMs = Date.now();
    if (heartbeats.delete(heartbeat)) heartbeats.add(heartbeat);
  };
  try {
    const timer = setInterval(beat, BEAT_MS);
    heartbeats.add(heartbeat);
    return () => {
      heartbeats.delete(heartbeat);
      clearInterval(timer);
    };
  } catch {
    // Timers are barred while a module loads, where there is no request to end.
    return doNothing;
  }
}

/** Ends the loads that have been silent for this long. */
export function endDroppedLoads(silenceMs: number): void {
  for (const heartbeat of heartbeats) {
    if (Date.now() - heartbeat.lastBeatMs < silenceMs) return;
    heartbeats.delete(heartbeat);
    heartbeat.onDropped();
  }
}
