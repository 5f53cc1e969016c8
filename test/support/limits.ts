import { APP_VIEW } from '../../lib/nest/tokens.js';
import { Gauges } from '../../lib/otel/gauges.js';

/** The limit of a pipeline's bulkhead, as the metric gives it. */
export const limitOf = (app, name = 'db'): number =>
  new Gauges(app.get(APP_VIEW), false)
    .read(false)
    .find(({ gauge, tags }) => gauge === 'limitSize' && tags['pipeline.name'] === name).value;
