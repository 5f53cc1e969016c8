import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { run, temporaryFolder } from '../../package/workspace.js';

const { dependencies, peerDependencies, peerDependenciesMeta } = JSON.parse(
  fs.readFileSync('package.json', 'utf8'),
);
const required = Object.keys({ ...dependencies, ...peerDependencies }).filter(
  (name) => !peerDependenciesMeta[name]?.optional,
);

/** Prints, for each transport, what a handler's timeout becomes. */
const program = (load) => `(async () => {
  const load = async (name) => ${load}(name);
  await load('reflect-metadata');
  const { Logger } = await load('@nestjs/common');
  const { lastValueFrom, throwError } = await load('rxjs');
  const { ResilienceInterceptor, TimeoutRejectedError } = await load('./lib/index.js');
  const warnings = [];
  Logger.overrideLogger({ warn: (line) => warnings.push(line) });
  const cause = new TimeoutRejectedError({ timeout: 1, pipeline: 'secret' });
  const fail = (type) => lastValueFrom(
    new ResilienceInterceptor().intercept({ getType: () => type }, { handle: () => throwError(() => cause) }),
  ).catch((error) => error);
  const errors = [];
  for (const [type, peer, name] of [
    ['rpc', '@nestjs/microservices', 'RpcException'],
    ['ws', '@nestjs/websockets', 'WsException'],
    ['graphql', 'graphql', 'GraphQLError'],
  ]) {
    await fail(type);
    const error = await fail(type);
    const Class = await load(peer).then((exports) => exports[name], () => undefined);
    errors.push({ own: Class ? error instanceof Class : 'absent', message: error.message, cause: error.cause === cause });
  }
  console.log(JSON.stringify({ errors, warnings, unknownPasses: (await fail('rmq')) === cause }));
})()`;

describe.each([
  ['ES module', 'module', 'esnext', 'import'],
  ['CommonJS', 'commonjs', 'commonjs', 'require'],
])('as %s code', (_, type, module, load) => {
  let folder;

  function write(file, text) {
    fs.mkdirSync(path.dirname(path.join(folder, file)), { recursive: true });
    fs.writeFileSync(path.join(folder, file), text);
  }

  async function runWith(packages) {
    const modules = path.join(folder, 'node_modules');
    fs.rmSync(modules, { recursive: true, force: true });
    for (const name of packages) {
      fs.mkdirSync(path.dirname(path.join(modules, name)), { recursive: true });
      fs.symlinkSync(path.resolve('node_modules', name), path.join(modules, name), 'junction');
    }
    return JSON.parse(await run(folder, process.execPath, 'main.js'));
  }

  beforeAll(() => {
    folder = temporaryFolder();
    write('package.json', JSON.stringify({ type }));
    write('main.js', program(load));
    const compilerOptions = {
      target: 'es2022',
      module,
      experimentalDecorators: true,
      useDefineForClassFields: false,
    };
    for (const file of fs.readdirSync('lib', { recursive: true })) {
      if (!file.endsWith('.ts')) continue;
      const source = fs.readFileSync(path.join('lib', file), 'utf8');
      write(
        path.join('lib', file.replace(/ts$/, 'js')),
        ts.transpileModule(source, { compilerOptions }).outputText,
      );
    }
  }, 120_000);

  afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

  const thrice = (own) => Array(3).fill({ own, message: 'The request timed out', cause: true });

  it('throws the classes that the application loads', async () => {
    const peers = ['@nestjs/microservices', '@nestjs/websockets', 'graphql'];
    expect(await runWith([...required, ...peers])).toEqual({
      errors: thrice(true),
      warnings: [],
      unknownPasses: true,
    });
  });

  it('loads without the optional peers, and then warns once and still hides the pipeline', async () => {
    const { errors, warnings } = await runWith(required);
    expect(errors).toEqual(thrice('absent'));
    expect(warnings).toEqual([
      expect.stringContaining('@nestjs/microservices'),
      expect.stringContaining('@nestjs/websockets'),
      expect.stringContaining("'graphql'"),
    ]);
  });
});
