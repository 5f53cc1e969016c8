import type { Call } from '../call.js';
import type { Context } from '../context.js';

/** Surrounds one run of a call's work. It must call `run` once, at once, and return its promise. */
export type AttemptHook = (
  run: () => Promise<unknown>,
  context: Context,
  pipeline: string | undefined,
) => Promise<unknown>;

/** Replaces the methods of this one call, so that calls without a hook pay nothing for it. */
export function hookAttempts(call: Call, hook: AttemptHook, pipeline: string | undefined): void {
  const attempt = call.attempt.bind(call);
  const attemptWith = call.attemptWith.bind(call);
  call.attempt = (context) => hook(() => attempt(context), context, pipeline);
  call.attemptWith = (work, context) => hook(() => attemptWith(work, context), context, pipeline);
}
