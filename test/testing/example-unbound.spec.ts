import { Resilient } from 'nestjs-resilience-pipelines';
import { bypassUnboundInstances } from 'nestjs-resilience-pipelines/testing';

bypassUnboundInstances(); // in the set-up file

class PaymentsService {
  constructor(private readonly gateway: { pay(): Promise<string> }) {}

  @Resilient('payments')
  async charge() {
    return this.gateway.pay();
  }
}

it('charges through a mock', async () => {
  const payments = new PaymentsService({ pay: async () => 'paid' });

  expect(await payments.charge()).toBe('paid');
});
