import { Module } from '@nestjs/common';
import { UpstreamsModule } from '../upstreams/upstreams.module.js';
import { CatalogueClient } from './catalogue.client.js';
import { CatalogueService } from './catalogue.service.js';
import { ProductsController } from './products.controller.js';

@Module({
  imports: [UpstreamsModule],
  controllers: [ProductsController],
  providers: [CatalogueClient, CatalogueService],
  exports: [CatalogueService],
})
export class CatalogueModule {}
