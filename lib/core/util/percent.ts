/**
 * A share as a percentage, with so many decimals. Only all or none reads as 100% or 0%, so that a
 * few failures never hide in the rounding. The dashboard's page bundles this too.
 */
export function percentText(ratio: number, decimals = 0): string {
  const step = 10 ** -decimals;
  const exact = ratio * 100;
  const shown = ratio > 0 && ratio < 1 ? Math.min(Math.max(exact, step), 100 - step) : exact;
  return `${Number(shown.toFixed(decimals))}%`;
}
