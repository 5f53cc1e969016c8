import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';

const RULES = path.resolve('docs/monitoring/alerts.yaml');
const MINUTES = 20;

/** The series of a Prometheus exposition, with their values. */
export function seriesOf(exposition: string): Map<string, number> {
  const samples = exposition.matchAll(/^(resilience_\w+)(?:\{(.*)\})? (\S+)/gm);
  return new Map(
    [...samples]
      .filter(([, name]) => !name.endsWith('_bucket'))
      .map(([, name, labels, value]) => [
        `${name}{${['job="shop"', labels].filter(Boolean).join(',')}}`,
        Number(value),
      ]),
  );
}

/**
 * Has promtool check that exactly these alerts fire within twenty minutes, in each of which the
 * application does what it did between the two scrapes.
 */
export async function expectAlerts(promtool: string, [before, after], alerts: readonly string[]) {
  const input_series = [...after].map(([series, value]) => {
    const isCounter = /_(total|count|sum)\{/.test(series);
    const step = isCounter ? value - (before.get(series) ?? 0) : 0;
    return { series, values: `${value.toFixed(3)}+${step.toFixed(3)}x${MINUTES}` };
  });
  const firing = {
    expr: `group by (alertname) (count_over_time(ALERTS{alertstate="firing"}[${MINUTES}m]))`,
    eval_time: `${MINUTES}m`,
    exp_samples: alerts.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
  };
  const tests = [{ interval: '1m', input_series, promql_expr_test: [firing] }];
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'alerts-'));
  const file = path.join(folder, 'test.json');
  fs.writeFileSync(file, JSON.stringify({ rule_files: [RULES], tests }));
  const { stdout, stderr } = await promisify(execFile)(promtool, ['test', 'rules', file])
    .catch((failure) => failure)
    .finally(() => fs.rmSync(folder, { recursive: true }));
  expect(stdout + stderr).toContain('SUCCESS');
}
