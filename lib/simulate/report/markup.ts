/** Makes text safe in HTML and in SVG, where a control character would make the file invalid. */
export function escape(text: string): string {
  return text.replace(/\p{Cc}/gu, ' ').replace(/[&<>"']/g, (it) => `&#${it.charCodeAt(0)};`);
}

/** The pipeline of this name is the one that the others are compared with. */
export const BASELINE = '(no protection)';

// Ten colours and three dashes make 30 different lines. Neighbours also differ without their colour.
const LIGHT =
  '#0b69c7 #e06c00 #0c8462 #a63fb0 #b59a00 #d11149 #00a5c4 #7a4a21 #5fa800 #2b2d6e'.split(' ');
const DARK =
  '#5aaeff #ff9a57 #3fd0a4 #e08cf0 #e6c84a #ff6b8b #7fe3f5 #b98a63 #a4dc52 #f0f0ff'.split(' ');
const DASHES = ['none', '7 2', '2 2'];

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
@media screen and (prefers-color-scheme:dark){
.chart text{fill:#9da7b3}.chart .heading{fill:#e6edf3}
.paper{fill:#161b22}.grid{stroke:#fff}.trouble{fill-opacity:.11}
.baseline{stroke:#656e79}${strokes(DARK)}}`;
