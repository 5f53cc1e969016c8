import type { ConfigService } from '@nestjs/config';
import {
  Bulkhead,
  Cached,
  Chaos,
  CircuitBreaker,
  createPipeline,
  type PipelineDefinition,
  RateLimit,
  ResilienceModule,
  Resilient,
  Retry,
  type RetryOptions,
  Timeout,
} from 'nestjs-resilience-pipelines';

declare const text: string;

Retry({ maxRetryAttempts: text, delay: [text, '1s'], budget: { ratio: '0.5' } });
Retry({ maxRetryAttempts: '3', delay: '5000', onRetry: ({ retryDelay }) => retryDelay.toFixed() });
Timeout({ timeout: text });
CircuitBreaker({ failureRatio: text, breakDuration: text });
Bulkhead({ permitLimit: text, queueTimeout: text });
RateLimit({ permitLimit: text, window: text });
Cached({ ttl: text });
Chaos({ injectionRate: text, latency: text });
Resilient({ timeout: text, hedging: { delay: text } });
createPipeline((builder) => builder.addTimeout(text).addRetry({ maxRetryAttempts: text }));

const payments: PipelineDefinition<unknown, string> = { timeout: text, maxPartitions: text };
ResilienceModule.forRoot({ pipelines: { payments }, telemetry: { collapseWindow: text } });
ResilienceModule.forFeature({ pipelines: { stock: { retry: { delay: text } } } });
ResilienceModule.forRootAsync({
  useFactory: (config: ConfigService) => ({
    pipelines: { payments: { timeout: config.getOrThrow<string>('TIMEOUT') } },
  }),
});

// Options that a program declares keep their exact types.
declare const options: RetryOptions;
export const retries: number | undefined = options.maxRetryAttempts;

// @ts-expect-error A literal is still checked.
Retry({ maxRetryAttempts: 'three' });
// @ts-expect-error A literal is still checked.
createPipeline({ timeout: '5 sec', retry: { delay: '1s' } });
// @ts-expect-error Not one of the words.
Retry({ backoffType: text });
