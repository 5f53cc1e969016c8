// Routes are spared our global interceptor by way of the order in which Nest builds them, which each
// major version has to prove.
import 'reflect-metadata';
import {
  type ArgumentsHost,
  Catch,
  Controller,
  GatewayTimeoutException,
  Get,
  HttpException,
  Module,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { ApplicationConfig, NestFactory } from '@nestjs/core';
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

  /** Nest calls a handler from this method of its own only when the route has an interceptor. */
  @Get('intercepted')
  intercepted() {
    return String(new Error().stack?.includes('transformDeferred'));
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
class Filtered extends Routes {}

@Module({ imports: [ResilienceModule.forRoot()], controllers: [Plain, Guarded, Filtered] })
class AppModule {
  constructor(private readonly config: ApplicationConfig) {}

  /** This is when GraphQL builds its resolvers. */
  onModuleInit() {
    console.log(`global interceptors: ${this.config.getGlobalInterceptors().length}`);
  }
}

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: false, forceCloseConnections: true });
  app.useGlobalFilters(new Filter('global'), new LateFilter());
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  for (const controller of ['plain', 'guarded', 'filtered']) {
    const refused = await fetch(`${url}/${controller}/refused`);
    const intercepted = await (await fetch(`${url}/${controller}/intercepted`)).text();
    console.log(`${controller}: ${refused.status} ${await refused.text()} ${intercepted}`);
  }
  console.log(`guard: ${(await fetch(`${url}/guarded/guard`)).status}`);
  const late = await fetch(`${url}/plain/late`);
  console.log(`as Nest: ${late.status === (await fetch(`${url}/plain/late-by-hand`)).status}`);
  await app.close();
}

void main();
