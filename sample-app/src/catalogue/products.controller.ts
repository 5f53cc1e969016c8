import { Controller, Get, Param } from '@nestjs/common';
import { PipelineProvider } from 'nestjs-resilience-pipelines';
import { Priority } from 'nestjs-resilience-pipelines/shedding';
import { CatalogueClient } from './catalogue.client.js';
import { CatalogueService } from './catalogue.service.js';

@Controller()
export class ProductsController {
  constructor(
    private readonly catalogue: CatalogueService,
    private readonly client: CatalogueClient,
    private readonly pipelines: PipelineProvider,
  ) {}

  /** A pipeline without decorators. Its breaker is the one that CatalogueService.product uses. */
  @Get('products')
  list() {
    return this.pipelines.get('catalogue').execute(({ signal }) => this.client.products(signal));
  }

  @Get('products/:id')
  product(@Param('id') id: string) {
    return this.catalogue.product(id);
  }

  @Get('products/:id/related')
  @Priority('low')
  related(@Param('id') id: string) {
    return this.catalogue.related(id);
  }

  /** For comparison: the same call as `products/:id`, with no pipeline. */
  @Get('unprotected/products/:id')
  unprotected(@Param('id') id: string) {
    return this.client.product(id);
  }
}
