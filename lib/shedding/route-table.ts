import type { IncomingMessage } from 'node:http';
import { VERSION_NEUTRAL, type VersioningOptions, VersioningType } from '@nestjs/common';
import { safely } from '../core/failure/read.js';
import { type Priority, rankOf } from '../core/priority.js';
import { bySpecificity, matches, type PathPattern, segmentsOf } from './path-pattern.js';

export type Version = string | typeof VERSION_NEUTRAL;

export interface Route {
  /** `Controller.method` */
  readonly name: string;
  readonly priority: Priority | 'never-shed';
  /** In upper case, or `ALL`. */
  readonly method: string;
  readonly pattern: PathPattern;
  /** The versions that a request must name outside its path. Absent if any will do. */
  readonly versions: readonly Version[] | undefined;
}

/** Finds a request's route before the adapter's router has run, which on Express is after body parsing. */
export class RouteTable {
  private readonly routes: readonly Route[];

  constructor(
    routes: readonly Route[],
    private readonly versioning: VersioningOptions | undefined,
  ) {
    // Of routes that we cannot tell apart, such as those of two hosts, the most important counts.
    this.routes = routes.toSorted(
      (a, b) =>
        bySpecificity(a.pattern, b.pattern) ||
        Number(!a.versions) - Number(!b.versions) ||
        importanceOf(a) - importanceOf(b),
    );
  }

  find(request: IncomingMessage): Route | undefined {
    const { method, url = '' } = request;
    const segments = segmentsOf(url);
    const asked = this.versionsAskedBy(request);
    const find = (verb: string | undefined): Route | undefined =>
      this.routes.find(
        (route) =>
          (route.method === verb || route.method === 'ALL') &&
          matches(route.pattern, segments) &&
          (route.versions?.some((version) => asked.includes(version)) ?? true),
      );
    return find(method) ?? (method === 'HEAD' ? find('GET') : undefined);
  }

  private versionsAskedBy(request: IncomingMessage): unknown[] {
    return [this.versionIn(request) ?? VERSION_NEUTRAL].flat();
  }

  private versionIn(request: IncomingMessage): unknown {
    const { versioning } = this;
    switch (versioning?.type) {
      case VersioningType.HEADER:
        return request.headers[versioning.header.toLowerCase()];
      case VersioningType.MEDIA_TYPE:
        return (request.headers.accept ?? '')
          .split(/[;,]/)
          .map((part) => part.trim())
          .find((part) => part.startsWith(versioning.key))
          ?.slice(versioning.key.length);
      case VersioningType.CUSTOM:
        // The router calls it again, and deals with its error.
        return safely(() => versioning.extractor(request));
      default:
        return undefined;
    }
  }
}

function importanceOf({ priority }: Route): number {
  return priority === 'never-shed' ? -1 : rankOf(priority);
}
