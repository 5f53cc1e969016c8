import {
  Cached,
  type CacheOptions,
  Dedupe,
  type ResilienceContext,
  type ResilienceDecorator,
  Resilient,
} from 'nestjs-resilience-pipelines';
import { type Observable, of } from 'rxjs';

interface Query {
  tenant: string;
  term: string;
}

const byTerm = ({ args: [query] }: ResilienceContext<[Query]>) => query.term;
const byTenant = ({ args: [query] }: ResilienceContext<[Query]>) => query.tenant;

export class Typed<T> {
  @Cached({ ttl: '1m', key: byTerm })
  first(query: Query, _page?: number): Promise<string> {
    return Promise.resolve(query.term);
  }

  @Dedupe<[Query, number?]>({ key: ({ args: [query, page = 1] }) => [query.term, page.toFixed()] })
  optional(query: Query, _page?: number): Promise<string> {
    return Promise.resolve(query.term);
  }

  @Resilient({ partitionBy: byTenant, cache: { ttl: '1m', key: ({ args }) => args[0].term } })
  generic(_query: Query, item: T): Promise<T> {
    return Promise.resolve(item);
  }

  @Resilient({ partitionBy: byTenant, bulkhead: true })
  stream(query: Query): Observable<string> {
    return of(query.term);
  }

  // @ts-expect-error The method takes no query.
  @Cached({ ttl: '1m', key: byTerm })
  other(id: string): Promise<string> {
    return Promise.resolve(id);
  }

  // @ts-expect-error The method takes nothing.
  @Resilient({ partitionBy: byTenant })
  nothing(): Promise<void> {
    return Promise.resolve();
  }

  // @ts-expect-error The query may be missing.
  @Dedupe({ key: byTerm })
  perhaps(query?: Query): Promise<unknown> {
    return Promise.resolve(query);
  }

  // @ts-expect-error The stream would run outside the pipeline.
  @Dedupe({ key: byTerm })
  streamInPromise(query: Query): Promise<Observable<string>> {
    return Promise.resolve(of(query.term));
  }
}

export class Untyped {
  // Without an annotation the arguments stay unknown, so any cast and any index compile.
  @Cached({ ttl: '1m', key: ({ args }) => [args[0] as string, args[5]] })
  @Dedupe({ key: (context: ResilienceContext) => context.args })
  cast(id: number) {
    return Promise.resolve(id);
  }
}

export const plain: ResilienceDecorator[] = [
  Cached('prices'),
  Dedupe(),
  Resilient({ retry: true }),
];
export const factory: (name: string) => ResilienceDecorator = Resilient;

// `JSON.parse` gives `any`.
export const parsed: ResilienceDecorator[] = [
  Cached(JSON.parse('{}')),
  Dedupe({ key: JSON.parse('{}') }),
  Dedupe({ key: (context: ReturnType<typeof JSON.parse>) => String(context) }),
];
export const wrapper = <T>(options: CacheOptions<T>): ResilienceDecorator => Cached(options);
