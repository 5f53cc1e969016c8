export const QUEUE = 'shipping';
export const ORDER_PLACED = 'order.placed';

export interface OrderPlaced {
  eventId: string;
  order: { cartId: string };
}

export function isOrderPlaced(data: unknown): data is OrderPlaced {
  const event = data as Partial<OrderPlaced> | null | undefined;
  return isId(event?.eventId) && isId(event.order?.cartId);
}

/** Text that Postgres can store and index. */
export const isId = (value: unknown): value is string =>
  typeof value === 'string' && /^[^\p{Control}\p{Surrogate}]{1,200}$/u.test(value);
