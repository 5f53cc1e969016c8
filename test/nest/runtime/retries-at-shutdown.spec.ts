import { boom, script, start } from '../../support/calls.js';
import { running } from '../../support/config.js';

describe('when the application closes', () => {
  it("a retry's wait ends, and the caller gets the last failure", async () => {
    const { app, get, clock } = await running({ pipelines: { pay: { retry: { delay: '1h' } } } });
    const work = script(boom, 'ok');
    const call = start(get('pay'), work);
    await clock.advance(0);
    await app.close();
    await clock.advance(0);
    expect([call.outcome.error, work.mock.calls.length, clock.pendingTimers]).toEqual([boom, 1, 0]);
  });

  it('a call that fails afterwards is not retried', async () => {
    const { app, get } = await running({ pipelines: { pay: { retry: { delay: 0 } } } });
    const pay = get('pay');
    await app.close();
    expect((await pay.executeOutcome(script(boom, 'ok'))).error).toBe(boom);
  });
});
