import { setTimeout as sleep } from 'node:timers/promises';

export interface Sample {
  ok: boolean;
  /** When the request left, from the start of the traffic. */
  sentAtMs: number;
  latencyMs: number;
}

export interface Load {
  perSecond: number;
  seconds: number;
}

/** Sends at a steady rate without waiting for answers, so that slow answers cannot thin the load. */
export async function sendTraffic(url: string, { perSecond, seconds }: Load): Promise<Sample[]> {
  const start = performance.now();
  const samples: Promise<Sample>[] = [];
  for (let sent = 0; sent < perSecond * seconds; sent++) {
    await sleep(Math.max(0, start + (sent * 1000) / perSecond - performance.now()));
    samples.push(request(url, start));
  }
  return Promise.all(samples);
}

async function request(url: string, start: number): Promise<Sample> {
  const sentAt = performance.now();
  const response = await fetch(url);
  await response.arrayBuffer();
  return { ok: response.ok, sentAtMs: sentAt - start, latencyMs: performance.now() - sentAt };
}
