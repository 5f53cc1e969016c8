import { BulkheadRejectedError } from 'nestjs-resilience-pipelines';

/** A retry of three attempts, made from the public contract alone. */
export const again = {
  kind: 'again',
  repeats: true,
  create: (host) => ({
    async execute(next, context) {
      for (let number = 0; ; number++) {
        const attempt = context.forAttempt(number);
        const outcome: any = await next(attempt).then(
          (result) => ({ ok: true, result }),
          (error) => ({ ok: false, error }),
        );
        if (!attempt.isFailure(outcome, 'retry') || number === 2 || !attempt.mayRepeat(outcome)) {
          if (outcome.ok) return outcome.result;
          throw outcome.error;
        }
        const wait = attempt.requestedWait(outcome);
        attempt.discard(outcome);
        if (wait) await host.wait(wait, context);
      }
    },
  }),
};

/** A limit of one call at a time. */
export const one = (options?) => ({
  kind: 'one',
  create(host) {
    let isTaken = false;
    return {
      async execute(next, context) {
        if (isTaken) throw host.refuse(new BulkheadRejectedError(), context);
        isTaken = true;
        return next(context).finally(() => context.afterWork(() => (isTaken = false), options));
      },
    };
  },
});

export const strategy = (execute) => ({ kind: 'own', create: () => ({ execute }) });
