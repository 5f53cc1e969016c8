import 'reflect-metadata';
import fs from 'node:fs';
import path from 'node:path';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { PipelineProvider, ResilienceConfigError, Resilient } from 'nestjs-resilience-pipelines';
import { fileWith, running, yaml } from '../support/config.js';
import { ourLogs } from '../support/nest.js';
import { usePrograms } from '../support/program.js';

jest.setTimeout(30_000);

const timeoutOf = (seconds) => yaml(`pay: { timeout: ${seconds}s }`);

async function watching(configFile = fileWith(timeoutOf(1)), providers = [], options = {}) {
  const application = await running({ configFile, ...options }, providers);
  /** Changes the file, and gives the event that follows. */
  const after = (change) => {
    const event = application.nextReload();
    change();
    return event;
  };
  return {
    ...application,
    file: configFile,
    after,
    write: (text) => after(() => fs.writeFileSync(configFile, text)),
    timeout: () => application.options('pay', 'timeout').timeout,
  };
}

describe('the file is followed', () => {
  it('through writes in place, of the same length', async () => {
    const { write, timeout } = await watching();
    for (const seconds of [2, 3]) {
      expect(await write(timeoutOf(seconds))).toMatchObject({ name: 'OnReload', pipeline: 'pay' });
      expect(timeout()).toBe(seconds * 1000);
    }
  });

  it("through an editor's saves by rename", async () => {
    const { file, after, timeout } = await watching();
    for (const seconds of [2, 3]) {
      fs.writeFileSync(`${file}~`, timeoutOf(seconds));
      await after(() => fs.renameSync(`${file}~`, file));
      expect(timeout()).toBe(seconds * 1000);
    }
  });

  it("through a ConfigMap's swaps of its ..data link", async () => {
    const at = path.join.bind(path, path.dirname(fileWith('', 'other')));
    const publish = (seconds) => {
      fs.mkdirSync(at(`..${seconds}`));
      fs.writeFileSync(at(`..${seconds}`, 'resilience.yaml'), timeoutOf(seconds));
      fs.symlinkSync(`..${seconds}`, at('..data_tmp'));
      fs.renameSync(at('..data_tmp'), at('..data'));
      fs.rmSync(at(`..${seconds - 1}`), { recursive: true, force: true });
    };
    publish(1);
    fs.symlinkSync('..data/resilience.yaml', at('resilience.yaml'));
    const { after, timeout } = await watching(at('resilience.yaml'));
    for (const seconds of [2, 3]) {
      await after(() => publish(seconds));
      expect(timeout()).toBe(seconds * 1000);
    }
  });

  it('when it is deleted and put back', async () => {
    const { file, after, write, timeout, events } = await watching();
    expect((await after(() => fs.rmSync(file))).error.message).toContain('there is no file');
    expect(timeout()).toBe(1000);
    await write(timeoutOf(2));
    expect(timeout()).toBe(2000);
    expect(events('ReloadFailed')).toHaveLength(1);
  });

  it('when reading it fails once, with no further change', async () => {
    const { write, nextReload, timeout } = await watching();
    const open = jest
      .spyOn(fs, 'open')
      .mockImplementationOnce((...args) => args.at(-1)(new Error('EMFILE')));
    const event = await write(timeoutOf(2));
    open.mockRestore();
    expect(event.name).toBe('ReloadFailed');
    await nextReload();
    expect(timeout()).toBe(2000);
  });

  it('no longer once the application has closed', async () => {
    const closed = await watching();
    await closed.app.close();
    // A second application shows when the first would have seen the change.
    const { write } = await watching(closed.file);
    await write(timeoutOf(2));
    await write(timeoutOf(3));
    expect(closed.timeout()).toBe(1000);
  });
});

describe('a bad file', () => {
  it.each([
    ['half-written', 'pipelines:\n  pay: { timeo', /resilience\.yaml:2/],
    ['emptied', '', /is empty/],
    [
      'wrong in one pipeline',
      yaml('pay: { timeout: 9s }', 'b: { timeout: 0 }'),
      /yaml:3.*b\.timeout/,
    ],
  ])('that is %s changes nothing, and the next good one is taken', async (_, text, cause) => {
    const { write, timeout } = await watching();
    const event = await write(text);
    expect(event).toMatchObject({ name: 'ReloadFailed', severity: 'Error' });
    expect(event.error).toBeInstanceOf(ResilienceConfigError);
    expect(event.error.message).toMatch(cause);
    expect(ourLogs()).toMatchObject([{ level: 'error', message: expect.stringMatching(cause) }]);
    expect(timeout()).toBe(1000);

    await write(timeoutOf(2));
    expect(timeout()).toBe(2000);
    expect(ourLogs().at(-1).message).toBe('The configuration is valid again');
  });

  it('is one that removes a pipeline that a decorator needs', async () => {
    @Injectable()
    class Payments {
      @Resilient('pay')
      async charge() {
        return 'paid';
      }
    }
    const { app, write, timeout } = await watching(undefined, [Payments]);
    const { error } = await write('pipelines: {}');
    expect(error.message).toMatch(/resilience\.yaml.*Payments\.charge.*unknown pipeline .pay./);
    expect(timeout()).toBe(1000);
    expect(await app.get(Payments).charge()).toBe('paid');
  });
});

describe('a good file', () => {
  it('adds and removes pipelines, and reports only those', async () => {
    const same = 'same: { retry: { shouldHandle: [503] }, chaos: { fault: { message: down } } }';
    const { app, write, events } = await watching(fileWith(yaml('old: { timeout: 1s }', same)));
    await write(yaml(same, 'new: { timeout: 1s }'));
    expect(
      events('OnReload')
        .map(({ pipeline }) => pipeline)
        .sort(),
    ).toEqual(['new', 'old']);
    expect(app.get(PipelineProvider).list().sort()).toEqual(['new', 'same']);
  });

  it('stays under variables and updates, and gives back to code what it stops saying', async () => {
    const { control, write, options, timeout } = await watching(undefined, [], {
      pipelines: { pay: { timeout: '7s' } },
      env: { RESILIENCE__PAY__RETRY__DELAY: '5' },
    });
    await control.update('pay', { retry: { maxDelay: 6 } });
    await write(yaml('pay: { retry: { delay: 1, maxDelay: 1, maxRetryAttempts: 1 } }'));
    expect(options('pay', 'retry')).toMatchObject({ delay: 5, maxDelay: 6, maxRetryAttempts: 1 });
    expect(timeout()).toBe(7000);
  });
});

describe('a process', () => {
  const run = usePrograms({ withNest: true });

  it('exits though a file is watched and chaos has an hour to run', async () => {
    const lines = await run(`
      import 'reflect-metadata';
      import { writeFileSync } from 'node:fs';
      import { NestFactory } from '@nestjs/core';
      import { ResilienceControl, ResilienceEvents, ResilienceModule } from './index.js';
      const configFile = ${JSON.stringify(fileWith(timeoutOf(1)))};
      const root = ResilienceModule.forRoot({ configFile, chaos: { enabled: true } });
      const app = await NestFactory.createApplicationContext(root, { logger: false });
      await app.get(ResilienceControl).setChaos('pay', { fault: true }, { duration: '1h' });
      const alive = setInterval(() => {}, 1000);
      app.get(ResilienceEvents).events$.subscribe(({ name }) => (log(name), clearInterval(alive)));
      writeFileSync(configFile, ${JSON.stringify(timeoutOf(2))});`);
    expect(lines).toEqual(['OnReload']);
  });
});
