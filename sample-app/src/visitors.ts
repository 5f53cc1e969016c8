import { TEST_USER } from './resilience/test-user.chaos.js';

/** Reads only, so that the orders, payments and receipts that you see are your own. */
const VISITS = [
  { path: '/products', user: 'visitor' },
  // The test user, so that chaos started in the catalogue has somebody to reach.
  { path: '/products/kettle', user: TEST_USER },
  { path: '/payments/0', user: 'visitor' },
  { path: '/products/teapot', user: TEST_USER },
  { path: '/products/mug', user: 'visitor' },
  { path: '/products/mug/related', user: 'visitor' },
  { path: '/payments/0', user: 'visitor' },
];
const MEAN_PAUSE_MS = 120;

/** Sends light traffic, so that the dashboard has something to show. Returns what stops it. */
export function sendVisitors(url: string): () => void {
  let visits = 0;
  let timer: NodeJS.Timeout;
  const visit = () => {
    const { path, user } = VISITS[visits++ % VISITS.length]!;
    fetch(url + path, { headers: { 'x-user': user } })
      .then((response) => response.arrayBuffer())
      // A visitor who finds the shop closing just leaves.
      .catch(() => {});
    timer = setTimeout(visit, Math.random() * 2 * MEAN_PAUSE_MS).unref();
  };
  visit();
  return () => clearTimeout(timer);
}
