export const PAGE_STYLE = `
:root{color-scheme:light dark;--page:#f3f5f7;--paper:#fff;--ink:#1f2328;--soft:#59636e;--rule:#dde2e7}
@media screen and (prefers-color-scheme:dark){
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
caption{padding-bottom:.2rem;text-align:left;font-weight:500}
.spark{padding-block:0}.spark svg{display:inline-block;vertical-align:middle}.spark .line{stroke-dasharray:none;stroke-width:1.5}
nav{position:sticky;top:0;z-index:1;display:flex;flex-wrap:wrap;gap:.3rem;max-height:30vh;overflow:auto;
padding:.5rem 0;background:var(--page);font-size:.87rem}
label{position:relative;padding:.2rem .7rem;border:1px solid var(--rule);border-radius:1rem;background:var(--paper);white-space:nowrap;cursor:pointer}
input{position:absolute;opacity:0}
label:has(:checked){border-color:var(--ink);box-shadow:0 0 0 1px var(--ink)}label:has(:focus-visible){outline:2px solid #0b69c7;outline-offset:2px}
.scenario{display:flex;flex-direction:column;scroll-margin-top:6rem}.together{display:contents}.legend{display:none}
.charts{order:1;margin-top:1rem;display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,20rem),1fr));gap:1rem 1.5rem}
.chart{width:100%;height:auto}
dl{display:grid;grid-template-columns:max-content 1fr;gap:.3rem 1.25rem}dd{margin:0}dt{font-weight:500}
@media screen and (max-width:44rem){
body{padding:1rem .5rem}section{padding:.9rem .75rem}header{padding:0 .75rem}dl{display:block}dd{margin-bottom:.5rem}
nav{flex-wrap:nowrap;padding-inline:2px}label{padding-block:.5rem}thead{display:none}table,tbody,caption{display:block}.spark{grid-column:span 2;align-self:end}
tr{display:grid;grid-template-columns:repeat(3,1fr);padding:.5rem 0;border-top:1px solid var(--rule)}
table{margin-top:.5rem}
tbody th{grid-column:1/-1;font-weight:600}th,td{padding:.1rem 0;border:0;text-align:left}
td::before{content:attr(data-label);display:block;color:var(--soft);font-size:.75rem}}
@page{margin:12mm}
@media print{
:root{color-scheme:light;--page:#fff}body{max-width:none;padding:0;font-size:11px;line-height:1.35;print-color-adjust:exact}
nav{display:none}section{margin-top:1rem;padding:0;border:0}p{max-width:none;margin-bottom:.4rem}.scroll{overflow:visible}
h2,caption{break-after:avoid}tr,li,.together{break-inside:avoid}.scenario{display:block;break-before:page}.together{display:block}
.legend{display:flex;flex-wrap:wrap;gap:0 1rem}
.charts{grid-template-columns:repeat(3,1fr);gap:.3rem .6rem;margin:.3rem 0 .6rem}
th,td{padding:.15rem .4rem}thead th{font-size:inherit}}`;

/** Fades all but the chosen pipeline, with no script. A style sheet cannot count, so each has its rule. */
export function choiceStyle(pipelines: number): string {
  const rules = Array.from({ length: pipelines }, (_, index) => {
    const chosen = `main:has(#only-${index}:checked)`;
    const others = `[class^=p]:not(.p${index})`;
    return `${chosen} g${others}:not(:has(.baseline)){opacity:.08}${chosen} tr${others}{opacity:.4}${chosen} g.p${index} .line{stroke-dasharray:none}`;
  });
  return `@media screen{${rules.join('')}}`;
}
