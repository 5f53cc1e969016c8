import type { PageOptions } from '../protocol.js';
import { MARKUP, SCRIPT, STYLE } from './bundle.js';

/** The whole page. It holds no data: all that users have named arrives later, and is set as text. */
export function renderPage({ readOnly, nonce }: PageOptions): string {
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Resilience</title>
<link rel="icon" href="data:,">
<style nonce="${nonce}">${STYLE}</style>
</head>
<body${readOnly ? ' data-read-only' : ''}>
${MARKUP}
<script nonce="${nonce}">${SCRIPT}</script>
</body>
</html>
`;
}
