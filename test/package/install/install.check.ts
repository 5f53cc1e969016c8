// `npm run test:install`. One file for Jest, so that the package is packed once for all the checks.
import './tarball.js';
import './applications.js';
import './command.js';
import './toolchains.js';
import './redis-clients.js';
import { cleanUp } from './projects.js';

afterAll(cleanUp);
