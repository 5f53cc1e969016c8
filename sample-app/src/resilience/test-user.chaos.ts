import { Injectable } from '@nestjs/common';
import type { ChaosManager } from 'nestjs-resilience-pipelines';
import { CurrentUser } from '../users/current-user.js';

export const TEST_USER = 'chaos-tester';

/** Lets chaos reach the test user and nobody else. */
@Injectable()
export class TestUserChaos implements ChaosManager {
  constructor(private readonly user: CurrentUser) {}

  // Runs in the async context of the request, also on a retry.
  isEnabled(): boolean {
    return this.user.id === TEST_USER;
  }
}
