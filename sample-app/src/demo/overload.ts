import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { type Sample, sendTraffic } from './traffic.js';

const CPU_MS = 20;
const CHECKOUTS = { perSecond: 15, seconds: 3 };
const BROWSING = { perSecond: 85, seconds: 3 };

/** Twice the requests that a shop has CPU for, first without load shedding and then with it. */
export async function showOverload(): Promise<void> {
  const [capacity, sent] = [1000 / CPU_MS, CHECKOUTS.perSecond + BROWSING.perSecond];
  console.log(`\nOverload: a shop has CPU for ${capacity} requests a second, and gets ${sent}.`);
  console.log('These shares are served within a second:');
  for (const sheds of [false, true]) {
    const workerData = { sheds, cpuMs: CPU_MS };
    const shop = new Worker(new URL('busy-shop.js', import.meta.url), { workerData });
    const [url] = (await once(shop, 'message')) as [string];
    const [checkouts, browsing] = await Promise.all([
      sendTraffic(`${url}/checkout`, CHECKOUTS),
      sendTraffic(`${url}/browse`, BROWSING),
    ]);
    await shop.terminate();
    const shares = `checkouts ${inTime(checkouts)}%, browsing ${inTime(browsing)}%`;
    console.log(`  ${sheds ? 'with' : 'without'} shedding: ${shares}`);
  }
}

function inTime(samples: Sample[]): number {
  const served = samples.filter(({ ok, latencyMs }) => ok && latencyMs <= 1000);
  return Math.round((served.length / samples.length) * 100);
}
