// Our filter gets ahead of a controller's own by a private part of Nest, which each major version has to prove.
import 'reflect-metadata';
import {
  type ArgumentsHost,
  Catch,
  Controller,
  GatewayTimeoutException,
  Get,
  HttpException,
  type MiddlewareConsumer,
  Module,
  type NestModule,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  BrokenCircuitError,
  ResilienceModule,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines';

function refuse(): never {
  throw new BrokenCircuitError({ pipeline: 'orders' });
}

@Catch(HttpException)
class Filter {
  constructor(private readonly name: string) {}

  catch(exception: HttpException, host: ArgumentsHost) {
    host.switchToHttp().getResponse().status(exception.getStatus()).send(this.name);
  }
}

class Routes {
  @Get('refused')
  refused() {
    refuse();
  }
}

@Controller('plain')
class Plain extends Routes {
  @Get('late')
  late() {
    throw new TimeoutRejectedError({ timeout: 1 });
  }

  /** What Nest itself does with the exception that the other is mapped to. */
  @Get('late-by-hand')
  lateByHand() {
    throw new GatewayTimeoutException();
  }
}

@Controller('guarded')
@UseGuards({ canActivate: () => true })
class Guarded extends Routes {
  @Get('guard')
  @UseGuards({ canActivate: refuse })
  guard() {}
}

/** Returns the exception for GraphQL's sake, and answers later. Only newer Nests answer in its place. */
@Catch(GatewayTimeoutException)
class LateFilter {
  catch(exception: HttpException, host: ArgumentsHost) {
    const response = host.switchToHttp().getResponse();
    setTimeout(() => response.headersSent || response.status(418).end(), 20);
    return exception;
  }
}

@Controller('filtered')
@UseFilters(new Filter('own'))
class Filtered extends Guarded {}

@Catch(BrokenCircuitError)
class RawFilter {
  catch(error: BrokenCircuitError, host: ArgumentsHost) {
    host.switchToHttp().getResponse().status(418).send(error.name);
  }
}

@Controller('named')
@UseFilters(RawFilter)
class Named extends Guarded {}

@Module({ imports: [ResilienceModule.forRoot()], controllers: [Plain, Guarded, Filtered, Named] })
class AppModule implements NestModule {
  configure(consumer: MiddlewareConsumer) {
    consumer.apply(refuse).forRoutes('middleware');
  }
}

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, {
    logger: ['warn'],
    forceCloseConnections: true,
  });
  app.useGlobalFilters(new Filter('global'), new LateFilter());
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const refused = ['plain', 'guarded', 'filtered', 'named'].map((it) => `${it}/refused`);
  const guarded = ['guarded', 'filtered', 'named'].map((it) => `${it}/guard`);
  for (const path of [...refused, ...guarded, 'middleware']) {
    const response = await fetch(`${url}/${path}`);
    console.log(`${path}: ${response.status} ${await response.text()}`);
  }
  const late = await fetch(`${url}/plain/late`);
  console.log(`as Nest: ${late.status === (await fetch(`${url}/plain/late-by-hand`)).status}`);
  await app.close();
}

void main();
