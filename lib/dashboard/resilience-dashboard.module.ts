import { type DynamicModule, Inject, Module, type Type } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { AppView } from '../nest/inspect.js';
import { ResilienceControl } from '../nest/resilience-control.js';
import { APP_VIEW } from '../nest/tokens.js';
import { controllerFor, routePage } from './controller.js';
import { Dashboard } from './dashboard.js';
import { checkOptions, type ResilienceDashboardOptions } from './dashboard.options.js';

const CONTROLLER = Symbol('controller');

/**
 * Serves a live page of the application's pipelines. It needs `ResilienceModule`.
 *
 * The page lists the worst pipelines first, and judges calls by the default verdict, whatever
 * `shouldHandle` or `ignore` says. Its headline and title count every state worse than Healthy, and
 * the banners for a lost store and a failed reload, which last until the fault is mended.
 *
 * `/` filters the list, and the address links to the selected pipeline. Its latest error includes
 * the deepest cause, even if a retry or a fallback hid it. Of its partitions' open circuits, at most
 * eight are shown, the worst and oldest first.
 *
 * @remarks
 * - The page loads nothing from elsewhere, and cannot be framed. Actions from another origin are
 *   refused. The others go through `ResilienceControl`.
 * - Viewers see error messages and partition keys, but never arguments or results.
 * - The page opens a new stream every 50 seconds, so a viewer whose session has ended is cut off
 *   within a minute.
 * - A hidden tab pauses, because a browser has only six connections to a host over HTTP/1.1.
 * - Latency percentiles are up to 9% too high.
 */
@Module({})
export class ResilienceDashboardModule {
  /**
   * Serves the live page, behind your guard.
   * @throws ResilienceConfigError without a `guard` or a `path`.
   *
   * @example
   * ResilienceDashboardModule.forRoot({ path: 'ops/resilience', guard: AdminGuard });
   */
  static forRoot(options: ResilienceDashboardOptions): DynamicModule {
    checkOptions(options);
    const controller = controllerFor(options);
    return {
      module: ResilienceDashboardModule,
      imports: options.imports ?? [],
      controllers: [controller],
      providers: [
        { provide: CONTROLLER, useValue: controller },
        {
          provide: Dashboard,
          useFactory: (app: AppView, control: ResilienceControl) =>
            new Dashboard(app, control, options.readOnly ?? false),
          inject: [APP_VIEW, ResilienceControl],
        },
      ],
    };
  }

  /** @internal */
  constructor(
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
    @Inject(CONTROLLER) private readonly controller: Type,
  ) {}

  /** @internal Nest calls this once the HTTP adapter is known, and before it reads the routes. */
  configure(): void {
    routePage(this.controller, this.host.httpAdapter);
  }
}
