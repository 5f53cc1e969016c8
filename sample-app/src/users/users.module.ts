import type { IncomingMessage } from 'node:http';
import { Module, type MiddlewareConsumer, type NestModule } from '@nestjs/common';
import { CurrentUser } from './current-user.js';

/** Stands in for authentication: the `x-user` header is believed as it is. */
@Module({ providers: [CurrentUser], exports: [CurrentUser] })
export class UsersModule implements NestModule {
  constructor(private readonly user: CurrentUser) {}

  configure(consumer: MiddlewareConsumer): void {
    consumer
      .apply((request: IncomingMessage, _response: unknown, next: () => void) =>
        this.user.runAs(request.headers['x-user']?.toString(), next),
      )
      .forRoutes('{*path}');
  }
}
