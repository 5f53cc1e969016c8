import { bypassUnboundInstances } from 'nestjs-resilience-pipelines/testing';

bypassUnboundInstances();
