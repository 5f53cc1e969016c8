import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { decorators } from '../support/decorators.js';
import { until } from '../support/until.js';

export class ShopProcess {
  output = '';
  url: string;
  private readonly exited: Promise<unknown>;

  constructor(private readonly child: ChildProcess) {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => (this.output += text));
    }
    this.exited = once(child, 'exit');
  }

  get running(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  async opened(): Promise<this> {
    const address = () => /The shop is open at (\S+)\n/.exec(this.output)?.[1];
    await until(() => address() || !this.running, 60_000);
    if (!this.running) throw new Error(`The shop ended:\n${this.output}`);
    this.url = address();
    return this;
  }

  /** Gives the status, or 'no answer'. */
  async buy(cartId: string): Promise<number | string> {
    try {
      const body = new URLSearchParams({ productId: 'kettle', cartId });
      const response = await fetch(`${this.url}/checkout`, { method: 'POST', body });
      await response.arrayBuffer();
      return response.status;
    } catch {
      return 'no answer';
    }
  }

  async get(route: string): Promise<any> {
    return (await fetch(this.url + route)).json();
  }

  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  async kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    this.signal(signal);
    await this.exited;
  }
}

/** Gives a way to run the sample's main.ts in processes of their own. */
export function useShopProcesses() {
  const shops: ShopProcess[] = [];
  let folder: string;

  beforeAll(async () => {
    fs.mkdirSync('.cache', { recursive: true });
    folder = fs.mkdtempSync(path.resolve('.cache', 'shop-'));
    fs.copyFileSync('sample-app/resilience.yaml', path.join(folder, 'resilience.yaml'));
    // With its packages in one file it starts much sooner, and it starts dozens of times.
    await build({
      entryPoints: ['sample-app/src/main.ts'],
      outfile: path.join(folder, 'dist', 'main.mjs'),
      tsconfig: 'tsconfig.json',
      bundle: true,
      minifyWhitespace: true,
      platform: 'node',
      format: 'esm',
      external: [
        ...['@electric-sql/pglite', '@nestjs/websockets', '@grpc/*', '@nats-io/*'],
        ...['class-transformer', 'class-validator', 'graphql', 'kafkajs', 'mqtt'],
      ],
      banner: {
        js: `const require = process.getBuiltinModule('module').createRequire(import.meta.url);`,
      },
      plugins: [decorators],
      logLevel: 'error',
    });
  }, 120_000);

  const killAll = () => Promise.all(shops.splice(0).map((shop) => shop.kill()));
  afterAll(async () => {
    await killAll();
    fs.rmSync(folder, { recursive: true, force: true });
  });

  function start(variables: Record<string, string>): Promise<ShopProcess> {
    const env = { PORT: '0', TRAFFIC: 'off', NO_COLOR: '1', ...variables };
    const child = spawn(process.execPath, ['dist/main.mjs'], { cwd: folder, env });
    shops.push(new ShopProcess(child));
    return shops.at(-1).opened();
  }
  return { start, killAll };
}
