/** Reads only, so that the orders, payments and receipts that you see are your own. */
const PATHS = [
  '/products',
  '/products/kettle',
  '/payments/0',
  '/products/teapot',
  '/products/mug',
  '/products/mug/related',
  '/payments/0',
];
const MEAN_PAUSE_MS = 120;

/** Sends light traffic, so that the dashboard has something to show. Returns what stops it. */
export function sendVisitors(url: string): () => void {
  let visits = 0;
  let timer: NodeJS.Timeout;
  const visit = () => {
    fetch(url + PATHS[visits++ % PATHS.length])
      .then((response) => response.arrayBuffer())
      // A visitor who finds the shop closing just leaves.
      .catch(() => {});
    timer = setTimeout(visit, Math.random() * 2 * MEAN_PAUSE_MS).unref();
  };
  visit();
  return () => clearTimeout(timer);
}
