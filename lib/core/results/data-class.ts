/** A class whose instances are told apart by their own properties, or else why they cannot be. */
type ClassReport = { readonly id: number } | { readonly flaw: string };

const reports = new WeakMap<object, ClassReport>();
let classCount = 0;

/** `#name`, unless it opens a string, as a colour does. */
const PRIVATE_NAME = /(?<!['"`])#[\p{ID_Start}$_\\]/u;

/** Calls that are handed `this` only to give it ordinary properties, or to name its class. */
const HELPERS = [
  ...['Object\\.assign', 'Object\\.defineProperty', 'inheritPropertyInitializers'],
  // What SWC, Babel and esbuild write for fields and class names.
  ...['_define_?[pP]roperty(\\._)?', '__publicField', '__name'],
];
const HARMLESS_THIS = new RegExp(
  String.raw`(${HELPERS.join('|')})\)?\(this\b|static \{\s*[\w$]+ = this;\s*\}`,
  'g',
);

/** `this` as a value: not `this.name`, nor the word in a comment. */
const BARE_THIS = /\bthis\b(?![ \t]+\w|\s*(\??\.|\[))/;

/**
 * Judges the class that has this prototype. Its `id` differs from that of every other class, also
 * one with the same name.
 *
 * Reflection cannot see `#private` fields, or the `WeakMap`s that compilers turn them into, so this
 * reads the class's source. Where that leaves doubt, the class is refused.
 */
export function judgeClass(prototype: object): ClassReport {
  let report = reports.get(prototype);
  if (!report) {
    const flaw = flawIn(prototype);
    reports.set(prototype, (report = flaw === undefined ? { id: ++classCount } : { flaw }));
  }
  return report;
}

/** Words to follow the class's name: empty for a built-in, and for what is no class at all. */
function flawIn(prototype: object): string | undefined {
  const members = Object.getOwnPropertyDescriptors(prototype) as Record<
    PropertyKey,
    PropertyDescriptor
  >;
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof type !== 'function' || type.prototype !== prototype) return '';
  const base = Object.getPrototypeOf(prototype) as object | null;
  // Compared by source, which also accepts the `Object` of another realm.
  if (base === null) return sourceOf(type) === sourceOf(Object) ? undefined : '';
  // Node writes some built-ins as classes, and tags them.
  if (!/^class\b/.test(sourceOf(type)) || Symbol.toStringTag in prototype) return '';

  for (const key of Reflect.ownKeys(members)) {
    const member = members[key] as PropertyDescriptor;
    if (!('value' in member)) return ` with the accessor ${String(key)}`;
    if (typeof member.value === 'function' && mayHideState(sourceOf(member.value as object)))
      return ' that may have private state';
  }
  return flawIn(base);
}

/** Code that hands `this` on can keep state for it elsewhere. */
function mayHideState(source: string): boolean {
  return (
    PRIVATE_NAME.test(source) ||
    BARE_THIS.test(source.replace(HARMLESS_THIS, '')) ||
    source.includes('[native code]')
  );
}

function sourceOf(code: object): string {
  return Function.prototype.toString.call(code);
}
