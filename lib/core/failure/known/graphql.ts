import type { Family } from './family.js';

/** The codes by which Apollo Server and Nest's driver blame the request. */
const OF_THE_REQUEST: Family['rows'] = [
  [401, 'UNAUTHENTICATED'],
  [403, 'FORBIDDEN'],
  [400, 'BAD_USER_INPUT', 'BAD_REQUEST', 'OPERATION_RESOLUTION_FAILURE'],
  [400, 'GRAPHQL_PARSE_FAILED', 'GRAPHQL_VALIDATION_FAILED'],
];

export const GRAPHQL: readonly Family[] = [
  // The errors in a response, as Apollo Client 4 and 3 throw them. Among several, a status
  // decides before a code, and a fault of the server before one of the request.
  {
    marks: [{ name: /^(CombinedGraphQLErrors|ApolloError)$/ }],
    codeAt: ['errors', 'graphQLErrors'].flatMap((list) => [
      `${list}.*.extensions.status`,
      `${list}.*.extensions.statusCode`,
      `${list}.*.extensions.code`,
    ]),
    rows: [
      // Nest adds the status of an `HttpException` for which it has no code. This library's
      // refusals bring theirs too.
      [503, 502, 503, 504],
      [500, 500],
      [429, 429],
      [408, 408],
      [404, 404, 410],
      [400, 402, 405, 406, 409, 412, 413, 415],
      // Apollo Server gives this code to any error that has none.
      ['unknown', 'INTERNAL_SERVER_ERROR'],
      ...OF_THE_REQUEST,
    ],
  },
  // A single `GraphQLError`, such as a resolver throws.
  { marks: [{ 'extensions.code': true }], codeAt: ['extensions.code'], rows: OF_THE_REQUEST },
];
