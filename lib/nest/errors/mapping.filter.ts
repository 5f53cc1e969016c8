import { type ArgumentsHost, type CanActivate, Catch, type ExceptionFilter } from '@nestjs/common';
import type { HandOn } from './hand-on.js';
import { Mappable } from './mappable.js';
import { toHttpException } from './to-http-exception.js';

const pastGuards = new WeakSet<object>();

/** On Express, a request can pass through several routes, each of which has its own `next`. */
function visitOf(host: ArgumentsHost): object {
  return host.getArgByIndex<object | undefined>(2) ?? host.getArgByIndex<object>(0);
}

/** Tells the filter that an error is not from a guard, since those are not mapped. */
export const lastGuard: CanActivate = {
  canActivate(context) {
    pastGuards.add(visitOf(context));
    return true;
  },
};

/** Maps an HTTP route's error. Nest runs only the first filter that matches, so it hands that on. */
@Catch(Mappable)
export class MappingFilter implements ExceptionFilter {
  /** @param isGuarded Whether its routes have guards, which then end with `lastGuard`. */
  constructor(
    private readonly handOn: HandOn,
    private readonly isGuarded: boolean,
  ) {}

  catch(error: Error, host: ArgumentsHost): void {
    const isFromGuard = this.isGuarded && !pastGuards.has(visitOf(host));
    const response = host.switchToHttp().getResponse<object>();
    this.handOn(isFromGuard ? error : toHttpException(error, response), host);
  }
}
