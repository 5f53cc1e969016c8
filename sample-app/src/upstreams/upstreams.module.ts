import { Module } from '@nestjs/common';
import { FakeCatalogue } from './fake-catalogue.js';
import { FakeBroker, FakeMail } from './fake-inboxes.js';
import { FakePayments } from './fake-payments.js';
import { UpstreamsController } from './upstreams.controller.js';

const services = [FakeCatalogue, FakePayments, FakeMail, FakeBroker];

/** Scenery: the services that a real gateway would find on other machines. */
@Module({
  controllers: [UpstreamsController],
  // Each listens before it is injected, so that a client's factory can read its URL.
  providers: services.map((Service) => ({
    provide: Service,
    useFactory: () => new Service().listen(),
  })),
  exports: services,
})
export class UpstreamsModule {}
