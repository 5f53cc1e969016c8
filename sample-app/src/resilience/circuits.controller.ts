import { Controller, Get } from '@nestjs/common';
import { PipelineProvider } from 'nestjs-resilience-pipelines';

@Controller('circuits')
export class CircuitsController {
  constructor(private readonly pipelines: PipelineProvider) {}

  @Get()
  states() {
    return {
      catalogue: this.pipelines.get('catalogue').circuitState,
      payments: this.pipelines.get('payments').circuitState,
    };
  }
}
