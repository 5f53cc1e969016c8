import { Module } from '@nestjs/common';
import { CatalogueModule } from '../catalogue/catalogue.module.js';
import { UpstreamsModule } from '../upstreams/upstreams.module.js';
import { PaymentsClient } from './payments.client.js';
import { PaymentsController } from './payments.controller.js';
import { PaymentsService } from './payments.service.js';

@Module({
  imports: [CatalogueModule, UpstreamsModule],
  controllers: [PaymentsController],
  providers: [PaymentsClient, PaymentsService],
})
export class PaymentsModule {}
