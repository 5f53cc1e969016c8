import { TEST_USER } from './resilience/test-user.chaos.js';

export function thingsToTry(url: string, configFile: string): string {
  return `
The shop is open at ${url}
A few visitors browse it all the time (TRAFFIC=off keeps them away).

Browse and buy. A request that is repeated with the same cartId buys nothing more:
  curl ${url}/products
  curl ${url}/checkout -d productId=kettle -d cartId=first
  curl ${url}/payments/1

An order's event is committed with it, and waits in an outbox while the broker is away
(with AMQP_URL, stop RabbitMQ instead):
  curl -X PUT ${url}/upstreams/broker/dead
  curl ${url}/checkout -d productId=mug
  curl -w '\\n' ${url}/orders ${url}/shipments
  curl -X PUT ${url}/upstreams/broker/healthy
  sleep 10; curl ${url}/shipments

A checkout that cannot finish is left to recovery, which voids it in 30 s. Then the cart is free:
  curl -X PUT ${url}/upstreams/payments/dead
  curl ${url}/checkout -d productId=mug -d cartId=mine
  curl -X PUT ${url}/upstreams/payments/healthy
  sleep 31; curl ${url}/checkout -d productId=mug -d cartId=mine

Receipts go through a named HTTP client, whose retries hide a flaky mail service:
  curl -X PUT ${url}/upstreams/mail/flaky
  curl -w '\\n' '${url}/checkout?try=[1-3]' -d productId=mug
  curl ${url}/upstreams

Make every third catalogue call fail. Retries hide it; the unprotected route does not:
  curl -X PUT ${url}/upstreams/catalogue/flaky
  curl -w '\\n' '${url}/products/kettle?try=[1-6]'
  curl -w '\\n' '${url}/unprotected/products/kettle?try=[1-6]'

Say how long you will wait, and the shop drops its call to a slow catalogue then, with a 504:
  curl -X PUT ${url}/upstreams/catalogue/slow
  curl ${url}/products/kettle -H 'x-timeout-ms: 200'

Kill the catalogue. The shop has retried, so it answers x-should-retry: false.
Then the circuit opens, and callers get a 503 at once:
  curl -X PUT ${url}/upstreams/catalogue/dead
  curl -i ${url}/products/kettle
  curl -w '\\n' '${url}/products/kettle?try=[1-4]' ${url}/circuits

Bring it back (each service can be healthy, slow, flaky or dead):
  curl -X PUT ${url}/upstreams/catalogue/healthy

Chaos reaches one user only, who gets the fallback, an empty list:
  curl ${url}/products/kettle/related
  curl ${url}/products/kettle/related -H 'x-user: ${TEST_USER}'

Edit ${configFile} while the shop runs.
Set the catalogue's timeout to 3s and save, and a slow catalogue answers in time:
  curl -X PUT ${url}/upstreams/catalogue/slow
  curl ${url}/products/kettle

Start two shops with the same REDIS_URL and different PORTs, and they share circuits and controls.
Set DATABASE_URL for a PostgreSQL server and AMQP_URL for RabbitMQ; docs/recipes/sagas.md has the rest.

Watch it all happen:
  Dashboard  ${url}/resilience
  Metrics    ${url}/metrics
`;
}
