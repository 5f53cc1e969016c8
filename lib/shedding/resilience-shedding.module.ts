import type { Server } from 'node:http';
import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Inject,
  Module,
} from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { configError } from '../core/errors.js';
import type { AppView } from '../nest/inspect.js';
import { useFirst } from '../nest/propagation/first-middleware.js';
import { APP_VIEW } from '../nest/tokens.js';
import { readRoutes } from './read-routes.js';
import { refusalFor } from './refusal.js';
import { Shedder } from './shedder.js';
import { checkOptions, type ResilienceSheddingOptions, SHEDDING_PATH } from './shedding.options.js';

/** A `useClass` or `useExisting` provider gives the options from `createResilienceSheddingOptions()`. */
export type ResilienceSheddingAsyncOptions = ConfigurableModuleAsyncOptions<
  ResilienceSheddingOptions,
  'createResilienceSheddingOptions'
>;

const configurable = new ConfigurableModuleBuilder<ResilienceSheddingOptions>()
  .setClassMethodName('forRoot')
  .setFactoryMethodName('createResilienceSheddingOptions')
  .build();
const ConfigurableModuleClass = configurable.ConfigurableModuleClass;

const protectedApps = new WeakSet<AppView>();

function createShedder(options: unknown, app?: AppView): Shedder {
  if (!app) {
    throw configError(
      SHEDDING_PATH,
      'needs a global ResilienceModule.forRoot() in the application',
    );
  }
  if (protectedApps.has(app)) {
    throw configError(SHEDDING_PATH, 'is registered twice, which would make requests wait twice');
  }
  protectedApps.add(app);
  return new Shedder(app, checkOptions(options));
}

/**
 * Keeps an HTTP server answering when it gets more requests than it has CPU for, by refusing the
 * least important ones.
 *
 * @remarks
 * It adds its middleware as soon as the adapter exists, which is before `main.ts` can add any. On
 * Nest 10 and 11, that makes Express create its router. So settings that Express reads at that
 * moment (`strict routing`, `case sensitive routing`, and in Express 4 `query parser`) must be set on
 * an instance that you pass to `ExpressAdapter`.
 */
@Module({
  providers: [
    {
      provide: Shedder,
      useFactory: createShedder,
      inject: [
        { token: configurable.MODULE_OPTIONS_TOKEN, optional: true },
        { token: APP_VIEW, optional: true },
      ],
    },
  ],
})
export class ResilienceSheddingModule extends ConfigurableModuleClass {
  /**
   * Import it once, beside `ResilienceModule.forRoot()`. It needs no options.
   *
   * @example
   * ResilienceSheddingModule.forRoot();
   */
  static override forRoot(options: ResilienceSheddingOptions = {}): DynamicModule {
    return super.forRoot(options);
  }

  /**
   * As `forRoot`, with options that come from other providers.
   *
   * @example
   * ResilienceSheddingModule.forRootAsync({
   *   inject: [ConfigService],
   *   useFactory: (config: ConfigService) => ({ observeOnly: config.get('SHED') !== 'on' }),
   * });
   */
  static override forRootAsync(options: ResilienceSheddingAsyncOptions): DynamicModule {
    return super.forRootAsync(options);
  }

  #isInstalled = false;
  readonly #shedder: Shedder;
  readonly #host: HttpAdapterHost;
  readonly #readRoutes: () => Shedder['routes'];

  /** @internal */
  constructor(
    @Inject(Shedder) shedder: Shedder,
    @Inject(HttpAdapterHost) host: HttpAdapterHost,
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ApplicationConfig) config: ApplicationConfig,
  ) {
    super();
    this.#shedder = shedder;
    this.#host = host;
    this.#readRoutes = () => readRoutes(modules, config);
    // A testing module gets its adapter later, and Nest 10 does not say when.
    if (host.httpAdapter) this.#install();
    else (host as Partial<HttpAdapterHost>).init$?.subscribe(() => this.#install());
  }

  /** @internal Nest calls this once `main.ts` has set the prefix and the versioning. */
  configure(): void {
    this.#install();
    const { queue } = this.#shedder;
    const server = this.#host.httpAdapter.getHttpServer() as Server | undefined;
    server?.on('connection', () => queue.noteConnection());
  }

  /** @internal By now every module has given its controllers their routes. */
  onModuleInit(): void {
    this.#shedder.routes = this.#readRoutes();
  }

  #install(): void {
    const adapter = this.#host.httpAdapter;
    if (this.#isInstalled || !adapter) return;
    this.#isInstalled = true;
    const refuse = refusalFor(adapter);
    useFirst(adapter, (request, response, next) =>
      this.#shedder.handle(request, response, next, refuse),
    );
  }
}
