import { Body, Controller, Get, Module, Post, VersioningType } from '@nestjs/common';
import { NestFactory, RouterModule } from '@nestjs/core';
import { ResilienceModule } from 'nestjs-resilience-pipelines';
import {
  NeverShed,
  Priority,
  ResilienceSheddingModule,
} from 'nestjs-resilience-pipelines/shedding';

// Overloads a server for real, and prints what a refusal looks like on this major version of Nest.
@Controller({ path: 'reports', version: '2' })
class ReportsController {
  @Post(':id')
  @Priority('low')
  render(@Body() body: object): object {
    const end = performance.now() + 30;
    while (performance.now() < end);
    return body;
  }

  @Get('health')
  @NeverShed()
  health(): void {}
}

@Module({ controllers: [ReportsController] })
class ReportsModule {}

@Module({
  imports: [
    ReportsModule,
    RouterModule.register([{ path: 'admin', module: ReportsModule }]),
    ResilienceModule.forRoot(),
    ResilienceSheddingModule.forRoot({ maxWait: 50 }),
  ],
})
class AppModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: false });
  app.setGlobalPrefix('api', { exclude: ['admin/reports/health'] });
  app.enableVersioning({ type: VersioningType.URI });
  app.enableCors({ origin: 'http://shop.test' });
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const init = { method: 'POST', headers: { origin: 'http://shop.test' } };
  const many = (path: string, init?: RequestInit): Promise<Response[]> =>
    Promise.all(Array.from({ length: 100 }, () => fetch(url + path, init)));
  const [reports, probes] = await Promise.all([
    many('/api/v2/admin/reports/7', init),
    many('/v2/admin/reports/health'),
  ]);
  const refused = reports.find(({ status }) => status === 503)?.headers;
  const shown = ['x-request-shed', 'access-control-allow-origin'].map((it) => refused?.get(it));
  console.log(
    ...shown,
    probes.every(({ ok }) => ok),
  );
  await app.close();
}

void main();
