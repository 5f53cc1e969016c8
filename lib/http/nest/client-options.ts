import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import * as z from 'zod';
import { type ConfigProblem, ResilienceConfigError } from '../../core/errors.js';
import { check } from '../../core/schema/check.js';
import * as field from '../../core/schema/fields.js';
import { SENTENCE } from '../../core/schema/section.js';
import { type Awaitable, isPlainObject } from '../../core/util/values.js';
import type { PipelineName } from '../../nest/pipeline-names.js';
import type { PipelineOptions } from '../../pipeline/define/definition.js';
import type { PipelineBuilder } from '../../pipeline/pipeline-builder.js';
import type { HttpRequestDetails, HttpResilienceOptions } from '../http.options.js';
import { keyHeaderOf, OPTIONS } from '../settings.js';
import { faultInBaseUrl } from './base-url.js';

export interface HttpClientOptions extends HttpResilienceOptions {
  /** For `@InjectHttpClient`. Unique across the application. */
  name: string;
  /**
   * Paths are appended to it, so its own path is kept.
   *
   * @remarks
   * The client's own origins are those of `baseUrl`, `endpoints` and `auth.origins`. A string may
   * also be a whole URL of one of those, or a `data:` or `blob:` URL. A request to another origin
   * gets the pipeline, but no default headers, token, signature or idempotency key. A POST there is
   * repeated only with a key of its own. A key does follow a redirect, so that a repeat stays safe
   * there.
   */
  baseUrl: string | URL;
  /**
   * A registered pipeline's name, a function of the request that gives one, or a definition of
   * either form, which is registered under the client's name.
   *
   * @remarks
   * A function is also called once at start-up, to tell a builder definition from one that chooses
   * a name.
   *
   * @default standardHttp()
   */
  pipeline?:
    | PipelineName
    | PipelineOptions
    | ((given: HttpRequestDetails & PipelineBuilder) => PipelineName | PipelineBuilder | void);
  /** Sent to the client's own origins, unless the request sets the same header. @default {} */
  headers?: Readonly<Record<string, string>>;
}

export interface HttpClientAsyncOptions {
  /** For `@InjectHttpClient`. Unique across the application. */
  name: string;
  /** The modules that export what `inject` lists. @default [] */
  imports?: ModuleMetadata['imports'];
  /** The singleton providers that `useFactory` is given. @default [] */
  inject?: FactoryProvider['inject'];
  /** Gives the rest of the options, once, at start-up. */
  useFactory: (...dependencies: never[]) => Awaitable<Omit<HttpClientOptions, 'name'>>;
}

export const pathOf = (name: string): string => `httpClients.${name}`;

function options<Shape extends z.ZodRawShape>(shape: Shape) {
  return z.strictObject(shape, {
    error: ({ code }) =>
      code === 'unrecognized_keys' ? Object.keys(shape).join(' ') : 'an object of options',
  });
}

/** What is wrong with a default header. The value is not quoted, since it is often a secret. */
function faultInHeader(name: string, value: string, keyHeader: string): string | undefined {
  if (name.toLowerCase() === keyHeader) {
    return 'would be the same for every request; set it on each, or use idempotencyKey: true';
  }
  try {
    new Headers([[name, value]]);
    return undefined;
  } catch {
    return 'is not a valid header; look for a space in its name or a line break in its value';
  }
}

const baseUrl = field
  .passing<string | URL>((value) => typeof value === 'string' || value instanceof URL, 'a URL')
  .superRefine((value, context) => {
    const message = faultInBaseUrl(String(value));
    if (message) context.addIssue({ code: 'custom', message, params: SENTENCE });
  });

const headersWithout = (keyHeader: string) =>
  z
    .record(z.string(), z.string('a string'), 'an object of headers by name')
    .superRefine((all, context) => {
      for (const [name, value] of Object.entries(all)) {
        const message = faultInHeader(name, value, keyHeader);
        if (message) context.addIssue({ code: 'custom', path: [name], message, params: SENTENCE });
      }
    });

const pipeline = field.passing(
  (value) => ['string', 'function'].includes(typeof value) || isPlainObject(value),
  "a pipeline's name, a definition, or a function that gives a name",
);

const clientSchema = (keyHeader: string) =>
  options({
    name: field.text.optional(),
    baseUrl,
    pipeline: pipeline.optional(),
    headers: headersWithout(keyHeader).optional(),
    // `settingsOf` checks these, as it does for any other client.
    ...Object.fromEntries(Object.keys(OPTIONS).map((key) => [key, field.anything.optional()])),
  });

const asyncSchema = options({
  name: field.text,
  imports: z.array(field.anything, 'a list of modules').optional(),
  inject: z.array(field.anything, 'a list of tokens').optional(),
  useFactory: field.callback(),
});

function assertValid(schema: z.ZodType, given: unknown, path: string): void {
  const problems: ConfigProblem[] = [];
  check(schema, given, path, problems);
  if (problems.length > 0) throw new ResilienceConfigError(problems);
}

/** Checks only the name, which the injection token needs now. The rest is checked at start-up. */
export function checkName(given: unknown): void {
  const schema = z.object({ name: field.text }, 'an object of options');
  assertValid(schema, given, 'ResilienceHttpModule.register');
}

export function checkAsyncOptions(given: unknown): void {
  assertValid(asyncSchema, given, 'ResilienceHttpModule.registerAsync');
}

export function checkClientOptions(given: unknown, name: string): void {
  assertValid(clientSchema(keyHeaderOf(given ?? {})), given, pathOf(name));
}
