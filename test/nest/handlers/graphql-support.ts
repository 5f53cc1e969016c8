import { ApolloDriver } from '@nestjs/apollo';
import { GraphQLModule } from '@nestjs/graphql';
import { serve } from '../../support/nest.js';
import { resilience } from './transport-support.js';

/** Serves the resolvers with Apollo, and gives a function that sends an operation. */
export async function serveGraphql(driverOptions, providers, options = {}) {
  const graphql = GraphQLModule.forRoot({
    driver: ApolloDriver,
    includeStacktraceInErrorResponses: true,
    ...driverOptions,
  });
  const { app, request } = await serve({ imports: [resilience(options), graphql], providers });
  const headers = { 'content-type': 'application/json' };
  const ask = async (query) =>
    (
      await request('/graphql', { method: 'POST', headers, body: JSON.stringify({ query }) })
    ).json();
  return { app, ask };
}
