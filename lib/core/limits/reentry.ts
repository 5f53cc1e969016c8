import { ChildContext, type Context } from '../context.js';

// With `propagation`, a call may use what the calls around it hold: a slot, a probe or a shared run.

/** A point in a call from which on it holds something, such as a slot, that calls inside may use. */
class Holding extends ChildContext {
  constructor(
    parent: Context,
    readonly owner: object,
    readonly held: unknown,
  ) {
    super(parent);
  }
}

export function allowsReentry({ call }: Context): boolean {
  return call.nesting?.propagation.reentry === true;
}

/** The context for the layers inside a strategy that has given the call something of `owner`'s. */
export function holding(context: Context, owner: object, held: unknown): Context {
  return new Holding(context, owner, held);
}

/** The nearest thing that passes the test, of all that this call and those around it hold. */
export function findHeld<T>(
  context: Context,
  test: (held: unknown, owner: object) => boolean,
): T | undefined {
  let scope = context.call.nesting?.around;
  for (let point: Context | undefined = context; point ?? scope; scope = scope?.outer) {
    for (; point; point = point.parent) {
      if (point instanceof Holding && test(point.held, point.owner)) return point.held as T;
    }
    point = scope?.attempt;
  }
  return undefined;
}

/** Lets the reader of the call's stream find something that the stream holds. */
export function lendToReader({ call }: Context, owner: object, held: unknown): void {
  call.nesting?.holdings.push({ owner, held });
}

/** Something that passes the test, of what is held by the stream whose reader makes this call. */
export function findLent<T>(
  { call }: Context,
  test: (held: unknown, owner: object) => boolean,
): T | undefined {
  return call.nesting?.read?.find(({ held, owner }) => test(held, owner))?.held as T | undefined;
}

/** The callers that have joined work which another began. They wait for it with all that they hold. */
export class Joiners {
  private readonly present = new Set<Context>();
  private readonly visitors: ((joiner: Context) => void)[] = [];

  /** Of all shared work that the context is part of, visits the joiners: now, and as more join. */
  static visitAround(context: Context, visit: (joiner: Context) => void): void {
    findHeld(context, (joiners) => {
      if (!(joiners instanceof Joiners)) return false;
      joiners.visitors.push(visit);
      joiners.present.forEach((joiner) => visit(joiner));
      return false;
    });
  }

  join(joiner: Context): void {
    this.present.add(joiner);
    for (const visit of [...this.visitors]) visit(joiner);
  }

  leave(joiner: Context): void {
    this.present.delete(joiner);
  }
}
