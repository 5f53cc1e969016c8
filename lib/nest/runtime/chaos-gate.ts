import type { Logger } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { ConfigProblem } from '../../core/errors.js';
import type { ChaosGate, ChaosManager } from '../../core/services.js';
import { seededRandom } from '../../core/util/random.js';
import { show } from '../../core/util/show.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import { instanceOf, isSingleton, providersOf, type Wrapper } from '../discovery.js';
import type { ChaosGateOptions } from '../module-options.js';

/** Keeps chaos out of an application that has not asked for it. */
export class ModuleChaosGate implements ChaosGate {
  /** Whether the module's options allow chaos. If not, nothing at run time can turn it on. */
  readonly allowed: boolean;
  stopped = false;
  /** Whether every provider has been resolved. */
  settled = false;
  open: boolean;
  readonly random: (() => number) | undefined;
  private announced = false;
  private readonly managerProvider: Wrapper | undefined;

  constructor(
    private readonly options: ChaosGateOptions,
    modules: ModulesContainer,
    readonly ceilingOf: (pipeline: string | undefined, kind: string) => number,
  ) {
    const { enabled, manager, seed } = options;
    this.open = this.allowed = enabled ?? manager !== undefined;
    this.random = seed === undefined ? undefined : seededRandom(seed);
    this.managerProvider =
      manager === undefined ? undefined : providersOf(modules, manager)[0]?.wrapper;
  }

  setStopped(stopped: boolean): void {
    this.stopped = stopped;
    this.open = this.allowed && !stopped;
  }

  /** Read on each use: the manager may itself depend on pipelines, and so be built after us. */
  get manager(): ChaosManager | undefined {
    if (this.options.manager === undefined) return undefined;
    return (instanceOf(this.managerProvider, this.settled) as ChaosManager | undefined) ?? NOBODY;
  }

  problems(): ConfigProblem[] {
    const { settled } = this;
    const { manager } = this.options;
    const provider = this.managerProvider;
    if (manager === undefined) return [];
    const name = typeof manager === 'function' ? manager.name : show(manager);
    const problem = (message: string): ConfigProblem[] => [
      { path: 'chaos.manager', message: `${name} ${message}` },
    ];

    if (!provider) return problem("is not a provider; add it to a module's providers");
    if (!isSingleton(provider, settled)) {
      return problem(
        'is not a singleton; let it read the tenant or user from its context argument',
      );
    }
    const shape = (settled ? provider.instance : undefined) as Partial<ChaosManager> | undefined;
    const lacksMethod = settled && typeof shape?.isEnabled !== 'function';
    return lacksMethod ? problem('has no isEnabled(context) method') : [];
  }

  /** Says once whether chaos is on: at start-up or, if it is off, as soon as a pipeline has any. */
  announce(logger: Logger, registry: Registry): void {
    if (this.announced) return;
    const hasChaos = registry.all.some(({ strategies }) =>
      strategies.some(({ traits }) => traits.injects),
    );
    this.announced = this.allowed || hasChaos;
    if (this.announced) logger[this.allowed ? 'warn' : 'log'](this.describe());
  }

  private describe(): string {
    if (!this.allowed)
      return 'Chaos is off: nothing is injected. Set chaos: { enabled: true } on ResilienceModule to turn it on.';
    const whom = this.options.manager === undefined ? '' : ' for the calls that the manager picks';
    return `Chaos is on${whom}. Set chaos: { enabled: false } on ResilienceModule to turn it off.`;
  }
}

const NOBODY: ChaosManager = { isEnabled: () => false };
