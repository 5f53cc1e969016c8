import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller } from '@nestjs/common';
import { Ctx, EventPattern, KafkaContext, Payload, Transport } from '@nestjs/microservices';
import { Kafka, logLevel, Partitioners } from 'kafkajs';
import { ResilienceModule, Resilient } from 'nestjs-resilience-pipelines';
import { describeWithKafka, useKafka } from '../../support/brokers.js';
import { fail, hang } from '../../support/calls.js';
import { running } from '../../support/config.js';
import { closeAfterTest, ourLogs, testingModule } from '../../support/nest.js';
import { until } from '../../support/until.js';

function consumerOf(topic: string, handle: (id: number) => unknown) {
  @Controller()
  class Stock {
    @EventPattern(topic)
    @Resilient('stock')
    async moved(@Payload() id, @Ctx() _context) {
      await handle(id);
    }
  }
  return Stock;
}

describeWithKafka('a Kafka consumer', () => {
  const broker = useKafka();

  /** @param events Each is an id, and the partition that it is sent to. */
  async function consuming(stock, handle, events: number[][], controllers = []) {
    const topic = randomUUID();
    const client = { brokers: [broker.address], logLevel: logLevel.NOTHING };
    const producerOptions = { createPartitioner: Partitioners.DefaultPartitioner };
    const producer = new Kafka(client).producer(producerOptions);
    const send = async (...sent: number[][]) => {
      await producer.connect();
      const messages = sent.map(([id, partition]) => ({ value: `{"id":${id}}`, partition }));
      await producer.send({ topic, messages });
      await producer.disconnect();
    };
    await send(...events);
    const module = await testingModule({
      imports: [ResilienceModule.forRoot({ pipelines: { stock }, telemetry: false })],
      controllers: [consumerOf(topic, ({ id }: any) => handle(id)), ...controllers],
    }).compile();
    const consumer = {
      groupId: topic,
      sessionTimeout: 3000,
      heartbeatInterval: 300,
      maxWaitTimeInMs: 50,
      retry: { retries: 3, initialRetryTime: 10 },
    };
    const options = {
      client,
      consumer,
      producer: producerOptions,
      subscribe: { fromBeginning: true },
    };
    const app = closeAfterTest(
      module.createNestMicroservice({ transport: Transport.KAFKA, options }),
    );
    await app.listen();
    const [, kafka] = app.unwrap<any[]>();
    const troubles = [];
    for (const name of ['CRASH', 'GROUP_JOIN'])
      kafka.on(kafka.events[name], () => troubles.push(name));
    return { kafka, troubles, send, topic };
  }

  it('keeps its session through a back-off that is longer', async () => {
    const seen = [];
    const handle = (id) => seen.push(id) === 1 && fail();
    const retry = { delay: 5000, useJitter: false };
    const { troubles } = await consuming({ retry }, handle, [
      [1, 0],
      [2, 0],
    ]);
    await until(() => seen.includes(2), 20_000);
    expect([seen, troubles]).toEqual([[1, 1, 2], []]);
  }, 40_000);

  it('pauses a partition while its circuit is open, and loses nothing', async () => {
    const saved = [];
    let isDown = true;
    const handle = (id) => (isDown ? fail() : saved.push(id));
    const circuitBreaker = { consecutiveFailures: 1, breakDuration: 2000 };
    const { kafka, troubles, topic } = await consuming({ circuitBreaker }, handle, [
      [1, 2],
      [2, 2],
    ]);
    await until(() => kafka.paused().length > 0);
    expect(kafka.paused()).toEqual([{ topic, partitions: [2] }]);
    await sleep(1000);
    isDown = false;
    await until(() => saved.length === 2);
    expect([saved, troubles, kafka.paused()]).toEqual([[1, 2], [], []]);
  }, 40_000);

  it('is warned of a handler without its context', async () => {
    @Controller()
    class Bare {
      @EventPattern('bare')
      @Resilient('stock')
      async moved() {}
    }
    await consuming({ retry: true }, () => {}, [[1, 0]], [Bare]);
    expect(ourLogs().map(({ message }) => message)).toEqual([
      expect.stringMatching(/Bare\.moved.*heartbeats.*@Ctx\(\)/),
    ]);
  }, 40_000);
});

describe("a Kafka message's heartbeats", () => {
  async function handling(work, heartbeat) {
    const Stock = consumerOf('moved', work);
    const stock = { retry: { delay: '1m', useJitter: false } };
    const { app, clock } = await running({ pipelines: { stock }, telemetry: false }, [Stock]);
    const context = new KafkaContext([{}, 0, 'moved', {}, heartbeat, {}] as any);
    const handled = app
      .get(Stock)
      .moved(1, context)
      .catch(() => 'failed');
    return { clock, handled };
  }

  it('stop with its call', async () => {
    let [beats, runs] = [0, 0];
    const { clock } = await handling(
      () => runs++ === 0 && fail(),
      async () => beats++,
    );
    await clock.advance('1h');
    expect([Math.round(beats / 10), clock.pendingTimers]).toEqual([6, 0]);
  });

  it('stop after five minutes of one attempt', async () => {
    let beats = 0;
    const { clock } = await handling(hang, async () => beats++);
    await clock.advance('1h');
    expect(beats).toBe(300);
  });

  it('end its retries if one fails, as in a rebalance', async () => {
    let runs = 0;
    const { clock, handled } = await handling(() => (runs++, fail()), fail);
    await clock.advance('1h');
    expect([await handled, runs]).toEqual(['failed', 1]);
  });
});
