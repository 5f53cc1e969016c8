import { Module } from '@nestjs/common';
import { FakeCatalogue } from './fake-catalogue.js';
import { FakePayments } from './fake-payments.js';
import { UpstreamsController } from './upstreams.controller.js';

/** Scenery: the services that a real gateway would find on other machines. */
@Module({
  controllers: [UpstreamsController],
  providers: [FakeCatalogue, FakePayments],
  exports: [FakeCatalogue, FakePayments],
})
export class UpstreamsModule {}
