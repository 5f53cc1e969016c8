import { ApolloDriver } from '@nestjs/apollo';
import { Catch, UseFilters } from '@nestjs/common';
import { Args, GraphQLModule, Parent, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { GraphQLError } from 'graphql';
import { Resilient, Signal, TimeoutRejectedError } from 'nestjs-resilience-pipelines';
import { flaky, never, serve } from '../../support/nest.js';
import { OPEN, refusal, resilience, TIMED_OUT } from './transport-support.js';

const typeDefs = `
  type Order { id: ID, price: String, stock: String, bare: String }
  type Query { order: Order, retried(text: String): String, hangs: String, refused: String }`;

async function connect(options = {}) {
  const [root, field] = [flaky(2), flaky(2)];
  const caught = [];

  @Catch(GraphQLError)
  class Recorder {
    catch(exception) {
      caught.push(exception);
      return exception;
    }
  }

  @Resolver('Order')
  class Orders {
    @Query('order')
    order() {
      return { id: '7' };
    }

    @Resilient('secretRetry')
    @Query('retried')
    async retried(@Args('text') text, @Signal() signal) {
      return `${await root.call()} ${text} ${signal instanceof AbortSignal}`;
    }

    @Query('hangs')
    @UseFilters(new Recorder())
    @Resilient('secretTimeout')
    async hangs() {
      return never();
    }

    @Query('refused')
    refused() {
      throw refusal();
    }

    @ResolveField('price')
    @Resilient('secretRetry')
    async price(@Parent() order, @Signal() signal) {
      return `${await field.call()} ${order.id} ${signal instanceof AbortSignal}`;
    }

    @Resilient('secretRetry')
    @ResolveField('bare')
    async bare(order, @Signal() signal) {
      return `${await field.call()} ${order.id} ${signal instanceof AbortSignal}`;
    }

    @ResolveField('stock')
    @Resilient('secretTimeout')
    async stock() {
      return never();
    }
  }

  const graphql = GraphQLModule.forRoot({
    driver: ApolloDriver,
    typeDefs,
    includeStacktraceInErrorResponses: true,
    ...options,
  });
  const { request } = await serve({ imports: [resilience(), graphql], providers: [Orders] });
  async function ask(query) {
    const headers = { 'content-type': 'application/json' };
    const response = await request('/graphql', {
      method: 'POST',
      headers,
      body: JSON.stringify({ query }),
    });
    expect(response.status).toBe(200);
    return response.json();
  }
  return { ask, caught };
}

function expectError(answer, path, { message, ...extensions }) {
  expect(answer.errors).toEqual([
    {
      message,
      path,
      locations: expect.any(Array),
      extensions: { ...extensions, stacktrace: expect.any(Array) },
    },
  ]);
  expect(JSON.stringify(answer)).not.toContain('secret');
}

describe('a GraphQL resolver', () => {
  it('is retried, with its arguments and a signal', async () => {
    const { ask } = await connect();
    expect(await ask('{ retried(text: "a") }')).toEqual({ data: { retried: 'ok a true' } });
  });

  it('reports a timeout beside the fields that resolved, and shows filters the cause', async () => {
    const { ask, caught } = await connect();
    const answer = await ask('{ hangs order { id } }');
    expect(answer.data).toEqual({ hangs: null, order: { id: '7' } });
    expectError(answer, ['hangs'], TIMED_OUT);
    expect(caught).toHaveLength(1);
    expect(caught[0].cause).toBeInstanceOf(TimeoutRejectedError);
  });

  it('reports a refusal with the wait', async () => {
    const { ask } = await connect();
    expectError(await ask('{ refused }'), ['refused'], { ...OPEN, retryAfterSeconds: 2 });
  });
});

describe('a GraphQL field resolver', () => {
  it.each(['price', 'bare'])('is retried, with its parent and a signal: %s', async (name) => {
    const { ask } = await connect();
    expect(await ask(`{ order { ${name} } }`)).toEqual({
      data: { order: { [name]: 'ok 7 true' } },
    });
  });

  it('has its errors mapped once interceptors are enabled for fields', async () => {
    const { ask } = await connect({ fieldResolverEnhancers: ['interceptors'] });
    const answer = await ask('{ order { id stock } }');
    expect(answer.data).toEqual({ order: { id: '7', stock: null } });
    expectError(answer, ['order', 'stock'], TIMED_OUT);
  });
});
