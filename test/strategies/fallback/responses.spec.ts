import { errorWith, setUp } from '../../support/calls.js';

it.each([
  ['spares', true],
  ['aborts', false],
])(
  "a fallback %s the failed attempt's signal, by whether it gives that error's response",
  async (_, gives) => {
    const response = {};
    const { pipeline } = setUp({ fallback: { fallbackAction: () => (gives ? response : {}) } });
    let signal;
    await pipeline.execute((context) => {
      signal = context.signal;
      throw errorWith({ response });
    });
    expect(signal.aborted).toBe(!gives);
  },
);
