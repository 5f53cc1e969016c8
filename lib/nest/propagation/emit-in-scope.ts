import type { EventEmitter } from 'node:events';
import { inScope } from '../../core/propagation/ambient.js';
import type { Scope } from '../../core/propagation/scope.js';

/**
 * Has the listeners of a request's input run in its scope. They would run in the connection's async
 * context, and so would a whole route behind a body parser that goes on from its `end` listener.
 */
export function emitInScope(input: EventEmitter, scope: Scope): void {
  const emit = input.emit.bind(input);
  const emitAll = (args: Parameters<typeof emit>): boolean => emit(...args);
  input.emit = (...args: Parameters<typeof emit>) => inScope(scope, emitAll, args);
}
