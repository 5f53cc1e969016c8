import { applyDecorators, Get } from '@nestjs/common';
import {
  CircuitBreaker,
  Resilient,
  ResilienceModule,
  Retry,
  Signal,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { type Observable, of } from 'rxjs';

const Guarded = () => applyDecorators(Get(), Retry(), Timeout('1s'), Resilient('payments'));

export class Accepted {
  @Retry() promise(@Signal() _signal?: AbortSignal): Promise<number> {
    return Promise.resolve(1);
  }
  @Retry() stream(): Observable<number> {
    return of(1);
  }
  @Retry() generic<T>(value: T): Promise<T> {
    return Promise.resolve(value);
  }
  @Retry() unknown(): Promise<unknown> {
    return Promise.resolve(1);
  }
  @Retry() failing(): Promise<never> {
    return Promise.reject(new Error('down'));
  }
  @Guarded() composed(): Promise<void> {
    return Promise.resolve();
  }
}

export class Repository<T extends { id: string }, Any> {
  @Retry() find(): Promise<T | null> {
    return Promise.resolve(null);
  }
  @Retry() first(items: Any[]): Promise<Any> {
    return Promise.resolve(items[0] as Any);
  }
  @Retry() async *all(items: T[]) {
    yield* items;
  }
  // @ts-expect-error The stream would run outside the pipeline.
  @Retry() changes(item: T): Promise<Observable<T> | undefined> {
    return Promise.resolve(of(item));
  }
}

@Timeout('1s')
export class Covered {
  constructor(readonly name: string) {}
}

export class Refused {
  // @ts-expect-error A synchronous method cannot wait.
  @Retry()
  sync(): number {
    return 1;
  }

  // @ts-expect-error The stream would run outside the pipeline.
  @Retry()
  streamInPromise(): Promise<Observable<number>> {
    return Promise.resolve(of(1));
  }

  // @ts-expect-error Not a method.
  @Retry()
  property = () => Promise.resolve(1);
}

// @ts-expect-error Not a duration.
Retry({ delay: '2 seconds' });
// @ts-expect-error Not an option.
CircuitBreaker({ failureRate: 0.5 });
// @ts-expect-error Not a duration.
ResilienceModule.forRoot({ pipelines: { payments: { timeout: '2sec' } } });
