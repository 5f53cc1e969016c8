import type { CanActivate, ModuleMetadata, Type } from '@nestjs/common';
import * as z from 'zod';
import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import { section } from '../core/schema/section.js';
import { show } from '../core/util/show.js';
import { isObject } from '../core/util/values.js';

export interface ResilienceDashboardOptions {
  /** Where the page is served, under the global prefix and outside any version. */
  path: string;
  /** Decides who may use the dashboard, on every route. A class may inject providers. */
  guard: Type<CanActivate> | CanActivate;
  /**
   * Leaves out the controls, and the route behind them. Otherwise the chaos controls appear if the
   * module allows chaos, and a chaos manager still picks the calls. If the store does not confirm a
   * control, its dialog says whether it has taken effect on this replica.
   * @default false
   */
  readOnly?: boolean;
  /** Modules that export what the guard injects. @default none */
  imports?: ModuleMetadata['imports'];
}

const ROOT = 'ResilienceDashboardModule';
const PLAIN_PATH = /^\/?[\w.~-]+(\/[\w.~-]+)*\/?$/;

const schema = section({
  path: field.anything.optional(),
  guard: field.anything.optional(),
  readOnly: field.flag.optional(),
  imports: z.array(z.unknown()).optional(),
});

/** @throws ResilienceConfigError with every mistake. */
export function checkOptions(options: Partial<ResilienceDashboardOptions> | undefined): void {
  const problems: ConfigProblem[] = [];
  const { path, guard } = options ?? {};
  check(schema, options ?? {}, ROOT, problems);
  if (typeof path !== 'string' || !PLAIN_PATH.test(path)) {
    const message = `expected a path without parameters, such as 'resilience', found ${show(path)}`;
    problems.push({ path: `${ROOT}.path`, message });
  }
  // Nest skips a guard that has no canActivate, which would leave the dashboard open.
  const shape: unknown = typeof guard === 'function' ? guard.prototype : guard;
  if (!isObject(shape) || typeof shape.canActivate !== 'function') {
    const message =
      'is required, because the dashboard shows errors and can open and close circuits: ' +
      `expected a class or an object with a canActivate method, found ${show(guard)}`;
    problems.push({ path: `${ROOT}.guard`, message });
  }
  if (problems.length > 0) throw new ResilienceConfigError(problems);
}
