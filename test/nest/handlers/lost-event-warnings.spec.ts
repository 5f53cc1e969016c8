import { Controller } from '@nestjs/common';
import { EventPattern, MessagePattern, Transport } from '@nestjs/microservices';
import {
  Bulkhead,
  CircuitBreaker,
  Fallback,
  ResilienceModule,
  Retry,
} from 'nestjs-resilience-pipelines';
import { closeAfterTest, ourLogs, testingModule } from '../../support/nest.js';

@Controller()
class Mail {
  @EventPattern('sent')
  @CircuitBreaker()
  async sent() {}

  @EventPattern('elsewhere', Transport.KAFKA)
  @Bulkhead()
  async elsewhere() {}

  @EventPattern('retried')
  @Retry()
  async retried() {}

  @EventPattern('kept')
  @CircuitBreaker()
  @Fallback({ method: 'keep' })
  async kept() {}

  async keep() {}

  @MessagePattern('asked')
  @CircuitBreaker()
  async asked() {}
}

it.each([
  ['TCP', Transport.TCP],
  ['Redis', Transport.REDIS],
  ['NATS', Transport.NATS],
  ['MQTT', Transport.MQTT],
])('warns a hybrid application of the events that %s would lose', async (name, transport) => {
  const module = await testingModule({
    imports: [ResilienceModule.forRoot()],
    controllers: [Mail],
  }).compile();
  const app = closeAfterTest(module.createNestApplication());
  app.connectMicroservice({ transport, options: {} });
  await app.init();
  expect(ourLogs().map(({ message }) => message)).toEqual([
    `Mail.sent: an event that its circuitBreaker refuses is lost, because the ${name} transport does not deliver it again; add @Fallback({ method }) with a method that stores it`,
  ]);
});
