export const COMMAND = 'nestjs-resilience-pipelines';

export const HELP = `Usage: ${COMMAND} <command> [FILE] [options]

FILE is the YAML or JSON file that you give as configFile. RESILIENCE__ variables
are laid over it, as at start-up.

Commands:
  check FILE          Give start-up's errors and warnings, and each pipeline's
                      longest call and most attempts.
  simulate FILE       Run the pipelines against a model of a dependency in trouble,
                      on a virtual clock, and compare them with no protection.

Options of both:
  --module FILE       Read your code, from an ES or CommonJS file. Give the file that
                      exports your root Nest module; no provider is constructed. It may
                      instead export the results of createPipeline, \`pipelines\`, or as
                      its default the pipelines, the options of forRoot, or a function
                      that gives either. Repeatable. With it, FILE is optional.

Options of check:
  --strict            Fail on warnings too.

Options of simulate:
  --pipeline NAME     Repeatable. Default: all that have settings of their own.
  --scenario NAME     steady, flaky, outage, slow, overload, spike or rate-limited, or
                      a .json or .yaml file. Repeatable. Default: all that are built in.
  --rate N            Calls a second, from all replicas together. Default: 100.
  --latency TIME      The dependency's normal mean, as 200ms, 1.5s or 200. Default: 50ms.
  --failure-rate R    The attempts that fail in normal times, as 20% or 0.2.
                      Default: 0, and 20% in flaky.
  --replicas N        Processes that each run the pipeline. Default: 1.
  --seed SEED         The same seed gives the same results. Default: 1.
  --json              Print { runs, notes, assumptions } in place of the tables.
  --html FILE         Also write a page of charts over time.

  -h, --help          Print this.
  -v, --version       Print the version.

A scenario file (a phase may set load, capacity, slowdown, failureRate and quota):
  rate: 40
  latency: 200ms
  phases: [{ duration: 20s }, { duration: 1m, capacity: 0.3 }, { duration: 1m }]

Examples:
  ${COMMAND} check --module dist/app.module.js --strict
  ${COMMAND} simulate resilience.yaml --pipeline payments --scenario outage

Exits with 1 on an error, and with 2 on a mistake in the command line.
`;
