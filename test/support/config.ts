import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { PipelineProvider, ResilienceControl, ResilienceEvents } from 'nestjs-resilience-pipelines';
import { filter, firstValueFrom } from 'rxjs';
import { FakeClock } from './clock.js';
import { start, strategiesOf } from './nest.js';

const folders = [];
afterAll(() => folders.forEach((folder) => fs.rmSync(folder, { recursive: true, force: true })));

/** Writes a `resilience.yaml` in a folder of its own, and returns its path. */
export function fileWith(text, name = 'resilience.yaml') {
  folders.push(fs.mkdtempSync(path.join(os.tmpdir(), 'resilience-')));
  const file = path.join(folders.at(-1), name);
  fs.writeFileSync(file, text);
  return file;
}

export const yaml = (...lines) =>
  ['pipelines:', ...lines.map((line) => `  ${line}`), ''].join('\n');

export const optionsOf = (app, name, kind) =>
  strategiesOf(app, name).find((strategy) => strategy.kind === kind)?.options;

/** What an operator has of an application. */
export function operate(app) {
  const { events$ } = app.get(ResilienceEvents);
  const heard = [];
  events$.subscribe((event) => heard.push(event));
  return {
    app,
    control: app.get(ResilienceControl),
    get: (name) => app.get(PipelineProvider).get(name),
    options: (name, kind) => optionsOf(app, name, kind),
    events: (name) => heard.filter((event) => event.name === name),
    /** The next `OnReload` or `ReloadFailed`. */
    nextReload: () => firstValueFrom(events$.pipe(filter(({ name }) => name.includes('Reload')))),
  };
}

/** Starts an application on a fake clock. */
export async function running(options, providers = []) {
  const clock = new FakeClock();
  return { clock, ...operate(await start({ clock, ...options }, providers)) };
}
