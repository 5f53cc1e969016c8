import {
  Catch,
  Inject,
  Logger,
  Next,
  Post,
  RequestMethod,
  Res,
  Sse,
  UseFilters,
  Version,
} from '@nestjs/common';
import { safely } from '../core/failure/read.js';
import { warnOfMissingPart } from '../core/util/missing-part.js';
import {
  filtersOn,
  parameterOf,
  passesThrough,
  pathsOf,
  sendsEvents,
  tokensInjectedInto,
  typesCaughtBy,
  verbOf,
  versionOf,
} from './metadata.js';

/** Warns once, through Nest's logger, that a private part is not where it was. */
export function warnOfMissing(part: string, loss: string): void {
  warnOfMissingPart(part, loss, (line) => new Logger('Resilience').warn(line));
}

/** Decorates a class as an application would, and checks that `metadata.ts` reads all of it back. */
export function checkMetadataKeys(): void {
  @Catch(RangeError)
  @UseFilters({ catch: () => undefined })
  class Probe {
    constructor(@Inject('token') readonly injected?: unknown) {}

    @Post('path')
    @Version('1')
    post(@Res({ passthrough: true }) _response: unknown, @Next() _next: unknown): void {}

    @Sse()
    events(): void {}
  }
  const { prototype } = Probe;
  const method = (key: keyof Probe): object => Reflect.get(prototype, key) as object;
  const check = (decorator: string, isRead: () => boolean, loss: string): void => {
    if (!safely(isRead)) warnOfMissing(`The metadata of Nest's ${decorator}`, loss);
  };

  check(
    '@Post() and @Sse()',
    () => verbOf(method('post')) === RequestMethod.POST && sendsEvents(method('events')),
    'a route that is not safe to repeat may be retried',
  );
  check(
    'paths and @Version()',
    () => pathsOf(method('post'))[0] === 'path' && versionOf(method('post')) === '1',
    'load shedding may give a request the priority of another route',
  );
  check(
    '@Res() and @Next()',
    () =>
      parameterOf(prototype, 'post', 'res') === 0 &&
      parameterOf(prototype, 'post', 'next') === 1 &&
      passesThrough(prototype, 'post'),
    'a handler may be retried after it has begun its response',
  );
  check(
    '@UseFilters() and @Catch()',
    () => filtersOn(Probe).length === 1 && typesCaughtBy(new Probe())[0] === RangeError,
    "a guard's error may reach the wrong filter",
  );
  check(
    '@Inject()',
    () => tokensInjectedInto(Probe).includes('token'),
    'start-up does not check the names in @InjectPipeline()',
  );
}
