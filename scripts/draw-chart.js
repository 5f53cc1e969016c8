// Redraws the chart in docs/recipes/choosing-values.md. Run `npm run build` first.
import fs from 'node:fs';
import { parse } from 'yaml';
import { simulate } from '../dist/modules/simulate/index.js';
import { renderChart } from '../dist/modules/simulate/report/index.js';

const { pipelines } = parse(fs.readFileSync('docs/recipes/choosing-values.yaml', 'utf8'));
const { runs } = await simulate({ pipelines, scenario: 'overload' });
const shown = runs.filter(({ pipeline }) => pipeline !== 'default-breaker');
fs.writeFileSync('docs/images/overload.svg', renderChart(shown, 'success'));
