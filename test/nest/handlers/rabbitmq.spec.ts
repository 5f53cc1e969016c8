import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Catch, Controller, UseFilters, UseGuards } from '@nestjs/common';
import {
  ClientProxyFactory,
  Ctx,
  EventPattern,
  MessagePattern,
  Payload,
  Transport,
} from '@nestjs/microservices';
import {
  createPipeline,
  Fallback,
  isFailure,
  ResilienceControl,
  ResilienceModule,
  Resilient,
  Returns,
} from 'nestjs-resilience-pipelines';
import { defer, EMPTY, lastValueFrom, Observable } from 'rxjs';
import { hang } from '../../support/calls.js';
import { closeAfterTest, ourLogs, testingModule } from '../../support/nest.js';
import { describeWithRabbitMq, useRabbitMq } from '../../support/rabbitmq.js';
import { until } from '../../support/until.js';

const ack = (context) => context.getChannelRef().ack(context.getMessage());
const nack = (context, requeue = true) =>
  context.getChannelRef().nack(context.getMessage(), false, requeue);

let handle: (id: number, context) => unknown;
let saved: number[];
let parked: number[];

beforeEach(() => {
  [saved, parked] = [[], []];
  handle = (id, context) => {
    saved.push(id);
    ack(context);
  };
});

/** Drops the message, as a filter that sends failures to a dead-letter queue does. */
@Catch()
class Rejecting {
  catch(_error, host) {
    const [id, context] = host.getArgs();
    parked.push(id);
    nack(context, false);
    return EMPTY;
  }
}

@Controller()
class Orders {
  @EventPattern('plain')
  @Resilient('orders')
  async plain(@Payload() id, @Ctx() context) {
    await handle(id, context);
  }

  @EventPattern('observed')
  @Resilient('orders')
  @Returns(Observable)
  observed(@Payload() id, @Ctx() context) {
    return defer(async () => handle(id, context));
  }

  @EventPattern('swallowed')
  @Resilient('orders')
  @Fallback({ value: undefined })
  async swallowed(@Payload() id, @Ctx() context) {
    await handle(id, context);
  }

  @EventPattern('parked')
  @Resilient('orders')
  @Fallback({ method: 'park' })
  async parked(@Payload() id, @Ctx() context) {
    await handle(id, context);
  }

  async park(id, context) {
    parked.push(id);
    ack(context);
  }

  @EventPattern('filtered')
  @UseFilters(Rejecting)
  @Resilient('orders')
  async filtered(@Payload() id, @Ctx() context) {
    await handle(id, context);
  }

  @MessagePattern('request')
  @Resilient('orders')
  async request(@Payload() id, @Ctx() context) {
    await handle(id, context);
    return id;
  }
}

describeWithRabbitMq('a RabbitMQ consumer', () => {
  const broker = useRabbitMq();
  const breaker = { circuitBreaker: { consecutiveFailures: 1, breakDuration: 400 } };

  async function consume(
    orders,
    {
      noAck = false,
      controller = Orders as any,
      oldNest = false,
      nackOnInternalError = false,
      mapErrors = true,
    } = {},
  ) {
    const options = { urls: [broker.url], queue: randomUUID() };
    const module = await testingModule({
      imports: [ResilienceModule.forRoot({ pipelines: { orders }, mapErrors })],
      controllers: [controller],
    }).compile();
    const app: any = closeAfterTest(
      module.createNestMicroservice({
        transport: Transport.RMQ,
        options: { ...options, noAck, prefetchCount: 2, nackOnInternalError },
      }),
    );
    const server = app.serverInstance;
    // Where Nest does not announce its servers, nothing of ours is on them.
    if (oldNest) delete server.setupChannel;
    const seen = { deliveries: 0, channels: new Set() };
    server.setOnProcessingStartHook((_transport, context, done) => {
      seen.deliveries++;
      seen.channels.add(context.getChannelRef());
      return done();
    });
    await app.listen();
    const client = closeAfterTest(
      ClientProxyFactory.create({ transport: Transport.RMQ, options }) as any,
    );
    const emit = async (pattern, ...ids) => {
      for (const id of ids) await lastValueFrom(client.emit(pattern, id));
    };
    /** What the broker has after the consumer has gone: all that was never settled. */
    const leftOver = async () => {
      await app.close();
      await until(async () => (await broker.admin.checkQueue(options.queue)).consumerCount === 0);
      return broker.waitingIn(options.queue);
    };
    return { client, emit, seen, leftOver, control: app.get(ResilienceControl) };
  }

  function failFirst() {
    const save = handle;
    handle = (_id, context) => {
      handle = save;
      nack(context);
      throw new Error('database down');
    };
  }

  it.each([
    ['plain', false],
    ['observed', false],
    ['swallowed', false],
    ['plain', true],
  ])('gets a %s event again after the break (server unknown: %s)', async (pattern, oldNest) => {
    const { emit, seen, leftOver } = await consume(breaker, { oldNest });
    failFirst();
    await emit(pattern, 1, 2, 3, 4, 5);
    await until(() => saved.length === 5);
    expect(saved.sort()).toEqual([1, 2, 3, 4, 5]);
    expect(seen.deliveries).toBeLessThan(15);
    expect(seen.channels.size).toBe(1);
    expect(await leftOver()).toBe(0);
  });

  it('works through a backlog at the pace of a rate limit', async () => {
    const { emit, seen } = await consume({ rateLimiter: { permitLimit: 2, window: 300 } });
    await emit('plain', 1, 2, 3, 4, 5, 6);
    await until(() => saved.length === 6);
    expect(seen.deliveries).toBeLessThan(20);
  });

  it('leaves held events with the broker on shutdown', async () => {
    const { emit, seen, control, leftOver } = await consume(breaker);
    await control.isolate('orders');
    await emit('plain', 1, 2, 3);
    await until(() => seen.deliveries >= 2);
    expect(await leftOver()).toBe(3);
    expect(saved).toEqual([]);
  });

  it.each(['parked', 'filtered'])('does not give back an event that was %s', async (pattern) => {
    const { emit, seen, control, leftOver } = await consume(breaker);
    await control.isolate('orders');
    await emit(pattern, 1);
    await sleep(1300);
    await control.close('orders');
    await emit(pattern, 2);
    await until(() => saved.length === 1);
    expect({ parked, saved, channels: seen.channels.size }).toEqual({
      parked: [1],
      saved: [2],
      channels: 1,
    });
    expect(await leftOver()).toBe(0);
  });

  it('gives back an event whose retry is refused', async () => {
    const { emit } = await consume({ ...breaker, retry: { delay: 0 } });
    const save = handle;
    handle = () => {
      handle = save;
      throw new Error('database down');
    };
    await emit('plain', 1);
    expect(await until(() => saved.length > 0 && saved)).toEqual([1]);
  });

  it('does not retry a handler that has settled its message', async () => {
    const { emit, seen } = await consume({ retry: { delay: 0 } });
    failFirst();
    await emit('plain', 1);
    await until(() => seen.deliveries === 2 && saved.length > 0);
    expect(saved).toEqual([1]);
  });

  it('keeps its channel when a timed-out attempt and its retry both acknowledge', async () => {
    const { emit, seen } = await consume({ retry: { delay: 0 }, timeout: 50 });
    const save = handle;
    handle = async (id, context) => {
      handle = save;
      await until(() => saved.length > 0);
      save(id, context);
    };
    await emit('plain', 1);
    await until(() => saved.length === 2);
    await emit('plain', 2, 3, 4);
    await until(() => saved.length === 5);
    expect(seen.channels.size).toBe(1);
  });

  it('does not give back an event that a later ack has covered', async () => {
    const { emit, seen, control, leftOver } = await consume(breaker);
    handle = (id, context) => {
      saved.push(id);
      context.getChannelRef().ack(context.getMessage(), true);
    };
    await control.isolate('orders');
    await emit('plain', 1);
    await until(() => seen.deliveries === 1);
    await control.close('orders');
    await emit('plain', 2);
    await sleep(1300);
    await emit('plain', 3);
    await until(() => saved.includes(3));
    expect(seen.channels.size).toBe(1);
    expect(await leftOver()).toBe(0);
  });

  it('answers refused requests with the error, and never runs them later', async () => {
    const { client, control, leftOver } = await consume(breaker);
    const send = (id) => lastValueFrom(client.send('request', id));
    await control.isolate('orders');
    for (const id of [1, 2, 3])
      await expect(send(id)).rejects.toMatchObject({ code: 'CIRCUIT_ISOLATED' });
    await control.close('orders');
    expect(await send(4)).toBe(4);
    await sleep(400);
    expect(saved).toEqual([4]);
    expect(await leftOver()).toBe(0);
  });

  it('is warned under noAck, and settles nothing', async () => {
    const { emit, seen, control } = await consume(breaker, { noAck: true });
    const warned = ourLogs().filter(({ message }) => message.includes('set noAck: false'));
    expect(warned.map(({ message }) => message.split(':')[0])).toEqual(
      ['plain', 'observed', 'swallowed', 'filtered'].map((name) => `Orders.${name}`),
    );
    handle = (id) => saved.push(id);
    await control.isolate('orders');
    await emit('plain', 1);
    await sleep(1300);
    await control.close('orders');
    await emit('plain', 2);
    await until(() => saved.length > 0);
    expect({ saved, channels: seen.channels.size }).toEqual({ saved: [2], channels: 1 });
  });

  describe('with nackOnInternalError', () => {
    const nackOnInternalError = true;

    @Controller()
    class Undecorated {
      @EventPattern('plain')
      async plain(@Payload() id, @Ctx() context) {
        await handle(id, context);
      }
    }

    it.each([true, false])(
      'keeps what an open circuit refuses, with mapErrors: %s',
      async (mapErrors) => {
        const { emit, control, seen } = await consume(breaker, { nackOnInternalError, mapErrors });
        await control.isolate('orders');
        await emit('plain', 1, 2, 3);
        await until(() => seen.deliveries >= 2);
        await control.close('orders');
        await until(() => saved.length === 3);
        expect(saved.sort()).toEqual([1, 2, 3]);
      },
    );

    it("keeps what a service's pipeline refuses", async () => {
      const { emit } = await consume({}, { nackOnInternalError, controller: Undecorated });
      const limited = createPipeline({ rateLimiter: { permitLimit: 1, window: 300 } });
      const save = handle;
      handle = (id, context) => limited.execute(() => save(id, context));
      await emit('plain', 1, 2, 3);
      await until(() => saved.length === 3);
      expect(saved.sort()).toEqual([1, 2, 3]);
    });

    it("keeps what a guard's pipeline refuses", async () => {
      const limited = createPipeline({ rateLimiter: { permitLimit: 1, window: 300 } });
      @Controller()
      @UseGuards({ canActivate: () => limited.execute(() => true) })
      class Guarded extends Undecorated {}
      const { emit } = await consume({}, { nackOnInternalError, controller: Guarded });
      await emit('plain', 1, 2, 3);
      await until(() => saved.length === 3);
      expect(saved.sort()).toEqual([1, 2, 3]);
    });

    it.each([Orders, Undecorated])(
      'rejects what has timed out in %p, and goes on',
      async (controller) => {
        const { emit, leftOver } = await consume({}, { nackOnInternalError, controller });
        const timed = createPipeline({ timeout: 20 });
        const save = handle;
        handle = (id, context) => (id <= 2 ? timed.execute(hang) : save(id, context));
        await emit('plain', 1, 2, 3, 4);
        await until(() => saved.length === 2);
        await sleep(200);
        expect([saved, await leftOver()]).toEqual([[3, 4], 0]);
      },
    );
  });

  it("does not take the number in amqplib's error for an HTTP status", async () => {
    const channel = (await broker.connection.createChannel()).on('error', () => {});
    const error = await channel.checkQueue('absent').catch((it) => it);
    expect([error.code, isFailure({ ok: false, error })]).toEqual([404, true]);
  });

  it('is warned under manual acks only of a handler without @Ctx()', async () => {
    @Controller()
    class Blind extends Orders {
      @EventPattern('blind')
      @Resilient('orders')
      async blind() {}
    }
    await consume(breaker, { controller: Blind });
    expect(ourLogs().map(({ message }) => message)).toEqual([
      expect.stringMatching(/^Blind\.blind: .*add a @Ctx\(\) parameter$/),
    ]);
  });
});
