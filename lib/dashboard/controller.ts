import {
  Controller,
  Get,
  Inject,
  Post,
  Req,
  Res,
  SetMetadata,
  type Type,
  UseGuards,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { Dashboard } from './dashboard.js';
import type { ResilienceDashboardOptions } from './dashboard.options.js';
import { Exchange } from './exchange.js';

/** What `@ApiExcludeController()` sets, without loading `@nestjs/swagger`. */
const hiddenFromSwagger = SetMetadata('swagger/apiExcludeController', [true]);

/**
 * Makes the routes. They take the platform's own request and response, so that the application's
 * pipes have nothing to validate and its interceptors nothing to wrap.
 */
export function controllerFor({ path, guard, readOnly }: ResilienceDashboardOptions): Type {
  @Controller({ path, version: VERSION_NEUTRAL })
  @UseGuards(guard)
  @hiddenFromSwagger
  class ResilienceDashboardController {
    constructor(@Inject(Dashboard) private readonly dashboard: Dashboard) {}

    page(@Req() request: object, @Res() response: object): void {
      this.dashboard.serve('page', new Exchange(request, response));
    }

    @Get('stream')
    stream(@Req() request: object, @Res() response: object): void {
      this.dashboard.serve('stream', new Exchange(request, response));
    }

    @Get('detail')
    detail(@Req() request: object, @Res() response: object): void {
      this.dashboard.serve('detail', new Exchange(request, response));
    }

    actions(@Req() request: object, @Res() response: object): void {
      this.dashboard.serve('actions', new Exchange(request, response));
    }
  }

  if (!readOnly) route(ResilienceDashboardController, 'actions', Post('actions'));
  return ResilienceDashboardController;
}

/**
 * Serves the page with and without a trailing slash. Fastify tells the two apart, and Nest drops the
 * slash from a route, so there it takes a parameter that matches nothing, which Express would reject.
 */
export function routePage(controller: Type, platform: string): void {
  route(controller, 'page', Get(platform === 'fastify' ? ['/', ':slash(^$)'] : '/'));
}

function route(controller: Type, method: string, decorator: MethodDecorator): void {
  const prototype = controller.prototype as object;
  decorator(prototype, method, Object.getOwnPropertyDescriptor(prototype, method) ?? {});
}
