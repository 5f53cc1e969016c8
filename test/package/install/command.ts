import fs from 'node:fs';
import path from 'node:path';
import { manifest, NAME, nest11, node, run } from './projects.js';

describe('the command, from the installed tarball', () => {
  let home: string;
  const command = (args: string) =>
    run(home, path.join(home, 'node_modules/.bin', NAME), ...args.split(' '));

  beforeAll(async () => {
    home = await nest11();
    fs.writeFileSync(path.join(home, 'command.yaml'), 'pipelines:\n  mail: { totalTimeout: 12s }');
    fs.writeFileSync(
      path.join(home, 'command.cjs'),
      `exports.pipelines = { mail: require('${NAME}/http').standardHttp() };`,
    );
  });

  it('knows its version', async () => {
    expect(await command('--version')).toBe(`${manifest.version}\n`);
  });

  it('checks a file beside its code', async () => {
    expect(await command('check command.yaml --module command.cjs')).toMatch(/^mail +12 s +4$/m);
  });

  it.each([
    ['nested.cjs', `const { createPipeline } = require('${NAME}'); exports.pipelines =`],
    ['nested.mjs', `import { createPipeline } from '${NAME}'; export default`],
  ])('recognises a pipeline that %s has made', async (file, start) => {
    const pipelines = '{ outer: (it) => it.addPipeline(createPipeline({ timeout: 100 })) }';
    fs.writeFileSync(path.join(home, file), `${start} ${pipelines};`);

    expect(await command(`check --module ${file}`)).toMatch(/^outer +100 ms +1$/m);
  });

  it('simulates as ./simulate does, and writes the page', async () => {
    const printed = await command(
      'simulate command.yaml --module command.cjs --scenario flaky --json --html command.html',
    );
    const fromCode = await node(
      home,
      '--eval',
      `const mail = require('${NAME}/http').standardHttp({ totalTimeout: '12s' });
       require('${NAME}/simulate')
         .simulate({ pipelines: { mail }, scenario: 'flaky' })
         .then(({ runs }) => console.log(JSON.stringify(runs[0])));`,
    );

    const [bare, mail] = JSON.parse(printed).runs;
    expect(mail).toEqual(JSON.parse(fromCode));
    expect(mail.attempts).not.toBe(bare.attempts);
    expect(fs.readFileSync(path.join(home, 'command.html'), 'utf8')).toContain('<svg');
  });

  it('shows an adaptive limit serve more of an overload than its ceiling alone', async () => {
    const limited = (adaptive) => ({ timeout: '1s', bulkhead: { permitLimit: 1000, adaptive } });
    const pipelines = { fixed: limited(false), adaptive: limited(true) };
    fs.writeFileSync(path.join(home, 'overload.json'), JSON.stringify({ pipelines }));

    const printed = await command('simulate overload.json --scenario overload --json');

    const [, fixed, adaptive] = JSON.parse(printed).runs;
    expect(adaptive.succeeded).toBeGreaterThan(1.5 * fixed.succeeded);
  });
});
