import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Req, Res } from '@nestjs/common';
import { NeverShed } from 'nestjs-resilience-pipelines/shedding';
import { Prometheus } from './prometheus.js';

@Controller('metrics')
@NeverShed()
export class MetricsController {
  constructor(private readonly prometheus: Prometheus) {}

  @Get()
  scrape(@Req() request: IncomingMessage, @Res() response: ServerResponse): void {
    this.prometheus.exporter.getMetricsRequestHandler(request, response);
  }
}
