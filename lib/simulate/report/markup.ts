/** Makes text safe in HTML and in SVG, where a control character would make the file invalid. */
export function escape(text: string): string {
  return text.replace(/\p{Cc}/gu, ' ').replace(/[&<>"']/g, (it) => `&#${it.charCodeAt(0)};`);
}

/** The pipeline of this name is the one that the others are compared with. */
export const BASELINE = '(no protection)';

// Five colours and six dashes make 30 different lines, which also differ without their colour.
const LIGHT = ['#0b69c7', '#d1500a', '#0c8462', '#a63fb0', '#967000'];
const DARK = ['#5aaeff', '#ff9a57', '#3fd0a4', '#e08cf0', '#e6c84a'];
const DASHES = ['none', '6 3', '1.5 2.5', '8 2 2 2', '3 3', '12 3'];

/** The attributes of a pipeline's line, given every pipeline's name in order. */
export function lineOf(name: string, names: readonly string[]): string {
  if (name === BASELINE) return 'class="line baseline"';
  const index = names.filter((it) => it !== BASELINE).indexOf(name);
  return `class="line c${index % LIGHT.length}" stroke-dasharray="${DASHES[index % DASHES.length]}"`;
}

const strokes = (colours: readonly string[]): string =>
  colours.map((colour, index) => `.c${index}{stroke:${colour}}`).join('');

/** Has no CSS variables, since many programs that show SVG files cannot read them. */
export const CHART_STYLE = `
.chart{font:12px system-ui,-apple-system,"Segoe UI",sans-serif}
.chart text{fill:#59636e}.chart .heading{fill:#1f2328;font-size:14px;font-weight:600}
.paper{fill:#fff}.grid{stroke:#1f2328;stroke-opacity:.1}.axis{stroke:#818b98}
.trouble{fill:#e5a000;fill-opacity:.13}
.line{fill:none;stroke-width:1.75;stroke-linejoin:round}
.baseline{stroke:#a5adb6;stroke-width:3.5}${strokes(LIGHT)}
@media (prefers-color-scheme:dark){
.chart text{fill:#9da7b3}.chart .heading{fill:#e6edf3}
.paper{fill:#161b22}.grid{stroke:#fff}.trouble{fill-opacity:.11}
.baseline{stroke:#656e79}${strokes(DARK)}}`;

export const PAGE_STYLE = `
:root{color-scheme:light dark;--page:#f3f5f7;--paper:#fff;--ink:#1f2328;--soft:#59636e;--rule:#dde2e7}
@media (prefers-color-scheme:dark){
:root{--page:#0d1117;--paper:#161b22;--ink:#e6edf3;--soft:#9da7b3;--rule:#30363d}}
*{box-sizing:border-box}
body{max-width:78rem;margin:0 auto;padding:1.5rem;background:var(--page);color:var(--ink);
font:15px/1.5 system-ui,-apple-system,"Segoe UI",sans-serif;overflow-wrap:anywhere}
h1{margin:0;font-size:1.7rem}h2{margin:0;font-size:1.25rem}
p,dd,li{color:var(--soft)}p{max-width:52rem;margin:.3rem 0 1rem}a{color:inherit}
section{margin-top:1.25rem;padding:1.25rem;border:1px solid var(--rule);border-radius:10px;background:var(--paper)}
.scroll{overflow-x:auto}ul{margin:.3rem 0 0;padding-left:1.2rem}
table{width:100%;border-collapse:collapse;font-variant-numeric:tabular-nums;overflow-wrap:normal}
th,td{padding:.4rem .6rem;border-bottom:1px solid var(--rule);text-align:right}td{white-space:nowrap}
thead th{color:var(--soft);font-size:.82rem;font-weight:500;vertical-align:bottom}
th:first-child{padding-left:0;text-align:left;font-weight:500}
tbody th{min-width:9rem;overflow-wrap:anywhere}
.key{width:30px;height:10px;margin-right:.45rem}
.legend{position:sticky;top:0;display:flex;flex-wrap:wrap;gap:.1rem 1.1rem;margin:.75rem 0 .25rem;
padding:.5rem 0;background:var(--paper);font-size:.87rem}
.charts{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,20rem),1fr));gap:1rem 1.5rem}
.chart{width:100%;height:auto}
dl{display:grid;grid-template-columns:max-content 1fr;gap:.3rem 1.25rem}dd{margin:0}dt{font-weight:500}
@media (max-width:44rem){
body{padding:1rem .5rem}section{padding:.9rem .75rem}header{padding:0 .75rem}dl{display:block}dd{margin-bottom:.5rem}
thead{display:none}
tr{display:grid;grid-template-columns:repeat(3,1fr);padding:.5rem 0;border-top:1px solid var(--rule)}
table{margin-top:.5rem}
tbody th{grid-column:1/-1;font-weight:600}th,td{padding:.1rem 0;border:0;text-align:left}
td::before{content:attr(data-label);display:block;color:var(--soft);font-size:.75rem}}
@media print{section{break-inside:avoid}}`;
