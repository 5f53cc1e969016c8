import { Module } from '@nestjs/common';
import { UpstreamsModule } from '../upstreams/upstreams.module.js';
import { PaymentsClient } from './payments.client.js';
import { PaymentsController } from './payments.controller.js';
import { PaymentsService } from './payments.service.js';

@Module({
  imports: [UpstreamsModule],
  controllers: [PaymentsController],
  providers: [PaymentsClient, PaymentsService],
  exports: [PaymentsClient],
})
export class PaymentsModule {}
