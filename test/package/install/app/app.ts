import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import {
  CircuitBreaker,
  InjectPipeline,
  Pipeline,
  PipelineProvider,
  ResilienceModule,
  Resilient,
  Retry,
  Signal,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { defer, Observable } from 'rxjs';

/** A dependency that fails twice for each key, and then answers with the number of calls. */
@Injectable()
export class Flaky {
  private readonly calls = new Map<string, number>();

  async call(key: string): Promise<{ calls: number }> {
    const calls = (this.calls.get(key) ?? 0) + 1;
    this.calls.set(key, calls);
    if (calls < 3) throw new Error('Connection reset');
    return { calls };
  }
}

@Injectable()
export class Payments {
  signal?: AbortSignal;

  constructor(private readonly flaky: Flaky) {}

  @Resilient('payments')
  async named() {
    return this.flaky.call('named');
  }

  @Retry({ maxRetryAttempts: 2, delay: 1 })
  @CircuitBreaker({ consecutiveFailures: 5 })
  inline(): Promise<{ calls: number }> {
    return this.flaky.call('inline');
  }

  @Retry('payments')
  stream(): Observable<{ calls: number }> {
    return defer(() => this.flaky.call('stream'));
  }

  @Timeout('10ms')
  async hang(@Signal() signal?: AbortSignal) {
    this.signal = signal;
    await new Promise(() => {});
  }
}

@Injectable({ scope: Scope.REQUEST })
class Basket {
  constructor(private readonly flaky: Flaky) {}

  @Resilient('stock')
  async total() {
    return this.flaky.call('scoped');
  }
}

class Ledger {
  constructor(private readonly flaky: Flaky) {}

  @Resilient('stock')
  async balance() {
    return this.flaky.call('factory');
  }
}

@Controller()
class BasketController {
  constructor(private readonly basket: Basket) {}

  @Get('scoped')
  scoped() {
    return this.basket.total();
  }
}

@Controller()
class ShopController {
  constructor(
    private readonly flaky: Flaky,
    private readonly payments: Payments,
    private readonly pipelines: PipelineProvider,
    @Inject('LEDGER') private readonly ledger: Ledger,
    @InjectPipeline('tuned') private readonly tuned: Pipeline,
  ) {}

  @Get('named')
  named() {
    return this.payments.named();
  }

  @Get('inline')
  inline() {
    return this.payments.inline();
  }

  @Get('stream')
  stream() {
    return this.payments.stream();
  }

  @Get('factory')
  factory() {
    return this.ledger.balance();
  }

  @Get('file')
  file() {
    return this.tuned.execute(() => this.flaky.call('file'));
  }

  // Above the route decorator, whose metadata has to survive the wrapping.
  @Retry('payments')
  @Get('handler')
  async handler() {
    return this.flaky.call('handler');
  }

  @Get('hang')
  hang() {
    return this.payments.hang();
  }

  @Get('slow')
  slow() {
    return this.pipelines.get('slow').execute(() => new Promise(() => {}));
  }
}

@Module({
  imports: [ResilienceModule.forFeature({ pipelines: { stock: { retry: { delay: 1 } } } })],
  controllers: [ShopController, BasketController],
  providers: [
    Flaky,
    Payments,
    Basket,
    { provide: 'LEDGER', useFactory: (flaky: Flaky) => new Ledger(flaky), inject: [Flaky] },
  ],
})
class ShopModule {}

@Module({
  imports: [
    ResilienceModule.forRoot({
      configFile: 'resilience.yaml',
      pipelines: {
        payments: { retry: { delay: '1ms' }, circuitBreaker: true, timeout: '1m' },
        slow: { circuitBreaker: { consecutiveFailures: 1, breakDuration: '1h' }, timeout: '10ms' },
        // The file turns retries on.
        tuned: { retry: { maxRetryAttempts: 0, delay: 1 } },
      },
    }),
    ShopModule,
  ],
})
export class AppModule {}
