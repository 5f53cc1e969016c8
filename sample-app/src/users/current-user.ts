import { AsyncLocalStorage } from 'node:async_hooks';
import { Injectable } from '@nestjs/common';

/** The user on whose behalf the current code runs. */
@Injectable()
export class CurrentUser {
  private readonly storage = new AsyncLocalStorage<string | undefined>();

  get id(): string | undefined {
    return this.storage.getStore();
  }

  runAs(id: string | undefined, work: () => void): void {
    this.storage.run(id, work);
  }
}
