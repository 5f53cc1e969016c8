import { once } from 'node:events';
import { WsAdapter } from '@nestjs/platform-ws';
import { WebSocket } from 'ws';
import { closeAfterTest, testingModule } from './nest.js';

/** Serves the module's gateways on loopback. Gives a function that sends a message, and gives its reply. */
export async function serveGateways(metadata) {
  const app = (await testingModule(metadata).compile()).createNestApplication();
  closeAfterTest({ close: async () => socket.terminate() });
  await closeAfterTest(app).useWebSocketAdapter(new WsAdapter(app)).listen(0, '127.0.0.1');
  const socket = new WebSocket((await app.getUrl()).replace('http', 'ws'));
  await once(socket, 'open');
  return async (message) => {
    socket.send(JSON.stringify(message));
    const [reply] = await once(socket, 'message');
    return JSON.parse(String(reply));
  };
}
