/** @import { Action, Frame, PipelineDetail } from '../../protocol.js' */
import { ACTION_HEADER } from '../../protocol.js';

const REQUEST_TIMEOUT_MS = 10_000;
/** A frame comes every second, so a longer silence is a dead connection that nobody closed. */
const SILENCE_MS = 6000;
const LONGEST_PAUSE_MS = 8000;

/** @param {string} name */
function route(name) {
  const url = new URL(location.href);
  url.pathname = `${url.pathname.replace(/\/+$/, '')}/${name}`;
  // `fetch` refuses an address with credentials; the browser sends them by itself.
  url.username = url.password = url.hash = '';
  return url;
}

/**
 * @param {URL} url
 * @param {RequestInit} [init]
 */
async function request(url, init) {
  const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
  // A redirect is a login page, whose 200 must not pass for success.
  const response = await fetch(url, { ...init, signal, redirect: 'manual' }).catch(() => {
    const doubt = init ? ' The action may or may not have been carried out.' : '';
    throw new Error(`The application did not answer.${doubt}`);
  });
  if (response.ok) return response;
  if (response.type === 'opaqueredirect') throw new Error('Redirected. Reload to sign in again.');
  const body = await response.json().catch(() => undefined);
  throw new Error(`${body?.message ?? 'The request failed'} (HTTP ${response.status})`);
}

/**
 * @param {string} pipeline
 * @returns {Promise<PipelineDetail>}
 */
export async function fetchDetail(pipeline) {
  const url = route('detail');
  url.searchParams.set('pipeline', pipeline);
  return (await request(url)).json();
}

/** @param {Action} action */
export async function send(action) {
  await request(route('actions'), {
    method: 'POST',
    headers: { 'content-type': 'application/json', [ACTION_HEADER]: '1' },
    body: JSON.stringify(action),
  });
}

/**
 * Reconnects by itself, because `EventSource` gives up for good after a proxy's 502. A hidden tab lets
 * go of its stream, since a browser has only six connections to a host, and an action needs one.
 * @param {(frame: Frame) => void} onFrame
 * @param {() => void} onLost
 * @param {() => void} onPause
 * @returns {() => void} Reconnects at once.
 */
export function follow(onFrame, onLost, onPause) {
  /** @type {EventSource | undefined} */
  let source;
  let timer = 0;
  let failures = 0;

  /** @type {(ms: number, step: () => void) => void} */
  const after = (ms, step) => {
    clearTimeout(timer);
    timer = setTimeout(step, ms);
  };

  function connect() {
    source?.close();
    clearTimeout(timer);
    if (document.hidden) return onPause();
    source = new EventSource(route('stream'));
    source.onerror = lose;
    source.onmessage = ({ data }) => {
      failures = 0;
      after(SILENCE_MS, lose);
      /** @type {Frame} */
      const frame = JSON.parse(data);
      if (frame.isLast) connect();
      onFrame(frame);
    };
    after(SILENCE_MS, lose);
  }

  function lose() {
    source?.close();
    after(Math.min(1000 * 2 ** failures++, LONGEST_PAUSE_MS), connect);
    onLost();
  }

  document.addEventListener('visibilitychange', connect);
  connect();
  return connect;
}
