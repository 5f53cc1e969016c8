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
import type { AbstractHttpAdapter } from '@nestjs/core';
import { ROUTE_PRIORITY } from '../nest/tokens.js';
import { Dashboard } from './dashboard.js';
import type { ResilienceDashboardOptions } from './dashboard.options.js';
import { Exchange } from './exchange.js';

interface FastifyConfig {
  ignoreTrailingSlash?: boolean;
  routerOptions?: FastifyConfig;
}

/** What `@ApiExcludeController()` sets, without loading `@nestjs/swagger`. */
const hiddenFromSwagger = SetMetadata('swagger/apiExcludeController', [true]);

/** What `@NeverShed()` sets. Operators need the page most during an overload. */
const neverShed = SetMetadata(ROUTE_PRIORITY, 'never-shed');

/**
 * Makes the routes. They take the platform's own request and response, so that the application's
 * pipes have nothing to validate and its interceptors nothing to wrap.
 */
export function controllerFor({ path, guard, readOnly }: ResilienceDashboardOptions): Type {
  @Controller({ path, version: VERSION_NEUTRAL })
  @UseGuards(guard)
  @hiddenFromSwagger
  @neverShed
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
 * Serves the page with and without a trailing slash. Nest drops one slash from the end of a route.
 */
export function routePage(controller: Type, adapter: AbstractHttpAdapter): void {
  route(controller, 'page', Get(mindsTrailingSlash(adapter) ? ['/', '//'] : '/'));
}

/**
 * Whether `/x` and `/x/` are separate routes: only in Fastify, without `ignoreTrailingSlash`. With
 * that option, Fastify would refuse the second route as a duplicate.
 */
function mindsTrailingSlash(adapter: AbstractHttpAdapter): boolean {
  if (adapter.getType() !== 'fastify') return false;
  const { initialConfig } = adapter.getInstance<{ initialConfig: FastifyConfig }>();
  return !initialConfig.ignoreTrailingSlash && !initialConfig.routerOptions?.ignoreTrailingSlash;
}

function route(controller: Type, method: string, decorator: MethodDecorator): void {
  const prototype = controller.prototype as object;
  decorator(prototype, method, Object.getOwnPropertyDescriptor(prototype, method) ?? {});
}
