import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client';
import { ApolloDriver, UserInputError } from '@nestjs/apollo';
import { HttpException } from '@nestjs/common';
import { GraphQLModule } from '@nestjs/graphql';
import { Test } from '@nestjs/testing';
import { GraphQLError } from 'graphql';
import { answer, closedOrigin, server } from '../../../support/http.js';
import {
  ANSWER,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
  waitAfter,
} from '../../../support/verdicts.js';

function errorFrom(uri, query = '{ bug }') {
  const client = new ApolloClient({
    link: new HttpLink({ uri }),
    cache: new InMemoryCache(),
    devtools: { enabled: false },
  });
  return thrownBy(() => client.query({ query: gql(query) }));
}

describe('Apollo Client', () => {
  let app, url;

  beforeAll(async () => {
    const graphql = GraphQLModule.forRoot({
      driver: ApolloDriver,
      typeDefs: 'type Query { status(is: Int): Int, input: Int, bug: Int }',
      resolvers: {
        Query: {
          status: (_, { is }) => Promise.reject(new HttpException({ statusCode: is }, is)),
          input: () => Promise.reject(new UserInputError('no')),
          bug: () => Promise.reject(new TypeError('no')),
        },
      },
    });
    const module = await Test.createTestingModule({ imports: [graphql] }).compile();
    app = module.createNestApplication({ logger: false });
    await app.listen(0, '127.0.0.1');
    url = `${await app.getUrl()}/graphql`;
  });

  afterAll(() => app.close());

  it.each([
    ['{ input }', ANSWER],
    ['{ missing }', ANSWER],
    ['{ bug }', UNKNOWN],
    ['{ input bug }', UNKNOWN],
    ...[400, 401, 403, 404, 409, 422].map((is) => [`{ status(is: ${is}) }`, ANSWER]),
    ...[408, 429, 500, 503].map((is) => [`{ status(is: ${is}) }`, TRANSIENT]),
    ['{ input status(is: 503) }', TRANSIENT],
  ] as [string, object][])('judges the errors of %s', async (query, expected) => {
    expect(await treatmentOf(await errorFrom(url, query))).toEqual(expected);
  });

  it('goes by the status and the wait of a response that is not GraphQL', async () => {
    const gateway = await server(answer(503, 'down', { 'retry-after': '3' }), 404);
    expect(await waitAfter(await errorFrom(gateway.url))).toBe(3000);
    expect(await treatmentOf(await errorFrom(gateway.url))).toEqual(ANSWER);
  });

  it("finds another service's refusal transient", async () => {
    const errors = [{ message: 'no', extensions: { statusCode: 503, code: 'CIRCUIT_OPEN' } }];
    const other = await server(answer(200, JSON.stringify({ errors })));
    expect(await treatmentOf(await errorFrom(other.url))).toEqual(TRANSIENT);
  });

  it('finds a refused connection transient', async () => {
    expect(await treatmentOf(await errorFrom(await closedOrigin()))).toEqual(TRANSIENT);
  });
});

it.each([
  ['BAD_USER_INPUT', ANSWER],
  ['FORBIDDEN', ANSWER],
  ['INTERNAL_SERVER_ERROR', UNKNOWN],
])('judges a GraphQLError with the code %s', async (code, expected) => {
  expect(await treatmentOf(new GraphQLError('no', { extensions: { code } }))).toEqual(expected);
});
