import 'reflect-metadata';
import fs from 'node:fs';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Injectable as deeplyImported } from '@nestjs/common/decorators/core/injectable.decorator.js';
import { createPipeline, PipelineProvider } from 'nestjs-resilience-pipelines';
import * as core from 'nestjs-resilience-pipelines/core';
import { start } from '../nest.js';

/** The line of source that the first frame in such a file points to. */
function lineAt(stack: string, file: RegExp) {
  const frames = [...stack.matchAll(/([^\s(]+\.ts):(\d+):\d+/g)];
  const [, path, line] = frames.find(([, path]) => file.test(path));
  return fs.readFileSync(path, 'utf8').split('\n')[Number(line) - 1];
}

describe("a spec's modules", () => {
  it('are the same by whichever path they are imported', () => {
    expect(core.createPipeline).toBe(createPipeline);
    expect(deeplyImported).toBe(Injectable);
  });

  it("run in the spec's own context", () => {
    expect(createPipeline).toBeInstanceOf(Function);
    expect(Injectable).toBeInstanceOf(Function);
  });

  it('have the metadata that Nest injects by', async () => {
    @Injectable()
    class Service {
      constructor(readonly pipelines: PipelineProvider) {}
    }
    expect((await start({}, [Service])).get(Service).pipelines).toBeInstanceOf(PipelineProvider);
  });

  it('appear in a stack trace with the lines of their source', () => {
    let stack: string;
    try {
      createPipeline({ timeout: -1 });
    } catch (error) {
      stack = error.stack;
    }
    expect(lineAt(stack, /[\\/]lib[\\/]/)).toContain('new ResilienceConfigError(');
    expect(lineAt(stack, /modules\.spec/)).toContain('createPipeline({ timeout: -1 })');
  });

  it('are renewed by resetModules', async () => {
    jest.resetModules();
    expect((await import('@nestjs/common')).Injectable).not.toBe(Injectable);
  });
});
