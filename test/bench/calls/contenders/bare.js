/** No protection: what the work and the harness cost, which is part of every other figure. */
export const create = (_, work) => ({ call: (id) => work(id) });
