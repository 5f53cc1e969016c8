import { Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { PipelineProvider, ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';

@Module({
  imports: [ResilienceModule.forRoot({ pipelines: { stock: { retry: { delay: '1m' } } } })],
})
class AppModule {}

it("runs the application's own definitions, with no waiting", async () => {
  const app = await Test.createTestingModule({
    imports: [AppModule, ResilienceTestingModule],
  }).compile();
  const stock = app.get(PipelineProvider).get('stock');

  const answer = await stock.execute(({ attemptNumber }) => {
    if (attemptNumber === 0) throw new Error('warehouse down');
    return 'in stock';
  });
  expect(answer).toBe('in stock');
});
