import { Module } from '@nestjs/common';
import { FakeCatalogue } from './fake-catalogue.js';
import { FakeBroker, FakeMail } from './fake-inboxes.js';
import { FakePayments } from './fake-payments.js';
import { UpstreamsController } from './upstreams.controller.js';

/** Scenery: the services that a real gateway would find on other machines. */
@Module({
  controllers: [UpstreamsController],
  providers: [FakeCatalogue, FakePayments, FakeMail, FakeBroker],
  exports: [FakeCatalogue, FakePayments, FakeMail, FakeBroker],
})
export class UpstreamsModule {}
