import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { until } from './until.js';

const running = [];
afterEach(() => Promise.all(running.splice(0).map((stop) => stop())));

export const answer =
  (status, body = `status ${status}`, headers = {}) =>
  ({ response }) =>
    response.writeHead(status, headers).end(body);
export const redirect = (location, status = 307) => answer(status, '', { location });
export const reset = ({ socket }) => socket.resetAndDestroy();
export const hangUp = ({ socket }) => socket.destroy();
export const silence = () => {};
/** Sends the head and a first chunk; the test ends the body, if anyone does. */
export const slowBody =
  (status) =>
  ({ response }) =>
    response.writeHead(status).write('first,');

/**
 * A loopback server that takes each step in turn, and repeats the last. A step is a status, or a
 * function of the request. It runs once the whole body has arrived.
 */
export const server = (...steps) => listen(http.createServer(), 'http', steps);
export const tlsServer = (identity, ...steps) =>
  listen(https.createServer(identity), 'https', steps);

async function listen(listener, scheme, steps) {
  const requests = [];
  const sockets = new Set<any>();
  let connections = 0;
  listener.keepAliveTimeout = 60_000;
  listener.on('connection', (socket) => {
    connections++;
    sockets.add(socket.on('close', () => sockets.delete(socket)));
  });
  listener.on('request', (incoming, response) => {
    const chunks = [];
    incoming.on('data', (chunk) => chunks.push(chunk));
    incoming.on('end', () => {
      const { method, url, headers, socket } = incoming;
      const request = { method, url, headers, socket, response, body: Buffer.concat(chunks) };
      const step = steps[Math.min(requests.push(request), steps.length) - 1];
      void (typeof step === 'number' ? answer(step) : step)(request);
    });
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');

  const stop = () =>
    new Promise((resolve) => {
      listener.close(resolve);
      sockets.forEach((socket) => socket.destroy());
    });
  running.push(stop);
  return {
    url: `${scheme}://127.0.0.1:${listener.address().port}`,
    requests,
    stop,
    count: () => requests.length,
    connections: () => connections,
    headers: (name) => requests.map(({ headers }) => headers[name]),
    bodies: () => requests.map(({ body }) => body.toString()),
    received: (count) => until(() => requests.length >= count),
    /** Resolves when the connection that carried that request has closed. */
    closed: (index) => until(() => requests[index].socket.destroyed),
  };
}

/** The origin of a server that has stopped, so that connecting to it is refused. */
export async function closedOrigin() {
  const { url, stop } = await server(200);
  await stop();
  return url;
}
