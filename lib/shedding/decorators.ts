import { SetMetadata } from '@nestjs/common';
import { checkPriority, type Priority as Level } from '../core/priority.js';
import { ROUTE_PRIORITY } from '../nest/tokens.js';

/** How much a request matters when the process is overloaded. */
export type Priority = Level;

/**
 * Sets the priority of a route, or of all routes of a controller. Under overload, requests are
 * served in order of priority, and the least important are refused. Other routes are `'normal'`.
 *
 * With `propagation`, the pipeline calls that the request makes have this priority too.
 *
 * @example
 * `@Priority('critical') @Put('checkout') checkOut() {}`
 */
export function Priority(priority: Priority): ClassDecorator & MethodDecorator {
  // Without an argument there is no default to fall back on.
  return SetMetadata(ROUTE_PRIORITY, checkPriority(priority ?? '', '@Priority'));
}

/**
 * Lets the requests of a route, or of a controller, start at once whatever the load. It is meant for
 * cheap routes that operators depend on, such as health probes and metrics.
 *
 * @example
 * `@NeverShed() @Get('health') check() {}`
 */
export function NeverShed(): ClassDecorator & MethodDecorator {
  return SetMetadata(ROUTE_PRIORITY, 'never-shed');
}
