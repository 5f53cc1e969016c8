import {
  BadRequestException,
  Controller,
  Get,
  NotFoundException,
  Param,
  Put,
} from '@nestjs/common';
import { FakeCatalogue } from './fake-catalogue.js';
import { FakeBroker, FakeMail } from './fake-inboxes.js';
import { FakePayments } from './fake-payments.js';
import { MODES, type FakeService } from './fake-service.js';

/** The switches that break and mend the services. */
@Controller('upstreams')
export class UpstreamsController {
  private readonly services = new Map<string, FakeService>();

  constructor(
    catalogue: FakeCatalogue,
    payments: FakePayments,
    mail: FakeMail,
    broker: FakeBroker,
  ) {
    this.services.set('catalogue', catalogue).set('payments', payments);
    this.services.set('mail', mail).set('broker', broker);
  }

  @Get()
  list() {
    return [...this.services].map(([name, { mode, calls }]) => ({ name, mode, calls }));
  }

  @Put(':name/:mode')
  setMode(@Param('name') name: string, @Param('mode') wanted: string) {
    const service = this.services.get(name);
    if (!service) {
      throw new NotFoundException(`The services are: ${[...this.services.keys()].join(', ')}`);
    }
    const mode = MODES.find((known) => known === wanted);
    if (!mode) throw new BadRequestException(`The modes are: ${MODES.join(', ')}`);
    service.mode = mode;
    return { name, mode };
  }
}
