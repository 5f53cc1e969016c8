import { Cancellation } from '../cancellation/cancellation.js';
import type { Context } from '../context.js';

/** A permission to call, such as a circuit's, which can be withdrawn while the call is in a queue. */
export abstract class Gate extends Cancellation {
  /** Gives the function that refuses the call, if the permission no longer holds. */
  abstract refusal(): (() => Promise<never>) | undefined;
}

/** The gates that the call passed on its way to this context. */
export function gatesBefore(context: Context | undefined): Gate[] {
  const gates: Gate[] = [];
  for (; context; context = context.parent) {
    const { cancellation } = context;
    if (cancellation instanceof Gate && gates.at(-1) !== cancellation) gates.push(cancellation);
  }
  return gates;
}

export function refusalBy(gates: readonly Gate[]): (() => Promise<never>) | undefined {
  for (const gate of gates) {
    const refuse = gate.refusal();
    if (refuse) return refuse;
  }
  return undefined;
}
