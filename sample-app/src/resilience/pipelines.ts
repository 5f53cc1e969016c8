import { Logger } from '@nestjs/common';
import type { PipelineDefinition } from 'nestjs-resilience-pipelines';

const logger = new Logger('Payments');

/** What takes a function. resilience.yaml has all the rest, and is laid over this field by field. */
export const pipelines = {
  payments: {
    circuitBreaker: {
      // A real shop would page somebody.
      onOpened: ({ breakDuration }) => logger.warn(`No checkouts for ${breakDuration} ms`),
    },
  },
} satisfies Record<string, PipelineDefinition>;
