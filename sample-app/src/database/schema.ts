/** Runs as one transaction. A real shop would have migrations. */
export const SCHEMA = `
  -- Replicas that start together take turns.
  select pg_advisory_xact_lock(1);

  create table if not exists attempts (
    id uuid primary key,
    cart_id text not null,
    -- It leaves 'open' once, and never changes again.
    state text not null default 'open' check (state in ('open', 'placed', 'failed')),
    -- Whether the card has been captured or voided to match the state.
    settled boolean not null default false,
    lease_until timestamptz not null
  );
  -- A cart is free again only when its attempt has failed and no money is held for it.
  create unique index if not exists one_attempt_per_cart on attempts (cart_id)
    where not (state = 'failed' and settled);
  create index if not exists unsettled on attempts (lease_until) where not settled;

  create table if not exists orders (
    cart_id text primary key,
    attempt_id uuid not null references attempts,
    product jsonb not null,
    payment_id text not null,
    placed_at timestamptz not null default now()
  );

  create table if not exists outbox (
    id uuid primary key default gen_random_uuid(),
    kind text not null,
    payload jsonb not null,
    tries integer not null default 0,
    due_at timestamptz not null default now(),
    sent_at timestamptz
  );
  create index if not exists unsent on outbox (kind, due_at) where sent_at is null;

  -- The consumer's own, which could as well be in another database.
  create table if not exists shipments (
    event_id text primary key,
    cart_id text not null
  );
`;
