import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';

/** Starts Prometheus on a free loopback port, scraping the targets as the job `shop`. */
export function startPrometheus(program: string, folder: string, targets: string[]) {
  const config = path.join(folder, 'prometheus.json');
  const job = { job_name: 'shop', scrape_interval: '1s', static_configs: [{ targets }] };
  fs.writeFileSync(config, JSON.stringify({ scrape_configs: [job] }));
  const child = spawn(
    program,
    [
      `--config.file=${config}`,
      `--storage.tsdb.path=${path.join(folder, 'data')}`,
      '--web.listen-address=127.0.0.1:0',
    ],
    { stdio: ['ignore', 'ignore', 'pipe'] },
  );
  const closed = once(child, 'close');
  const address = new Promise<string>((resolve, reject) => {
    let log = '';
    child.stderr.on('data', (chunk) => {
      log += chunk;
      const listening = /msg="Listening on" address=(\S+)\s/.exec(log);
      if (listening && log.includes('Server is ready')) resolve(listening[1]);
    });
    closed.then(() => reject(new Error(`Prometheus ended:\n${log}`)), reject);
  });

  return {
    async ask(route: string, parameters: Record<string, string>) {
      const query = new URLSearchParams(parameters).toString();
      const answer = await (await fetch(`http://${await address}/api/v1/${route}?${query}`)).json();
      if (answer.status !== 'success') throw new Error(`${answer.error} in ${parameters.query}`);
      return answer.data;
    },
    async stop() {
      child.kill('SIGKILL');
      await closed;
    },
  };
}
