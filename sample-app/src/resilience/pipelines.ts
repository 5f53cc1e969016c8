import { Logger } from '@nestjs/common';
import type { PipelineDefinition } from 'nestjs-resilience-pipelines';

const logger = new Logger('Payments');

/**
 * What takes a function, or depends on there being a store. resilience.yaml has all the rest, and is
 * laid over this field by field.
 */
export const pipelines = ({ shared }: { shared: boolean }): Record<string, PipelineDefinition> => ({
  catalogue: { circuitBreaker: { shared } },
  payments: {
    circuitBreaker: {
      shared,
      // A real shop would page somebody.
      onOpened: ({ breakDuration }) => logger.warn(`No checkouts for ${breakDuration} ms`),
    },
  },
});
