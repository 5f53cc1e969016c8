// Derives the configuration file's JSON Schema from the schemas that validate it.
import { z } from 'zod';
import { pipelineDocs } from './option-docs.js';

const PERCENTAGE = { type: 'string', pattern: '^(100(\\.0+)?|[0-9]{1,2}(\\.[0-9]+)?) ?%$' };

/** A value of each type, with which to ask a section what it takes as a shorthand. */
const SAMPLES = { number: 1, integer: 1, string: 'text', array: [] };

const anyOf = (forms) => (forms.length === 1 ? forms[0] : { anyOf: forms });

/** Takes the library's modules as arguments, since they come from the build that is under way. */
export function jsonSchema({ definitionSchema, sectionOf, quantities }) {
  /** The ways to write a value as data: none for one that only code can give. */
  function formsOf(schema, docs) {
    const section = sectionOf(schema);
    if (section) return sectionForms(section, docs);
    const { def } = schema;
    switch (def.type) {
      case 'optional':
      case 'default':
        return formsOf(def.innerType, docs);
      case 'pipe':
        // Of the two ends, one converts the value and the other describes it.
        return formsOf(def.in.def.type === 'transform' ? def.out : def.in, docs);
      case 'union':
        return def.options.flatMap((option) => formsOf(option, docs));
      case 'array': {
        const items = formsOf(def.element, docs.item());
        const minItems = schema.safeParse([]).success ? undefined : 1;
        return items.length > 0 ? [{ type: 'array', minItems, items: anyOf(items) }] : [];
      }
      case 'custom': {
        const { codeOnly, ...form } = schema.meta() ?? {};
        // One that is not tagged with a form takes an instance or a function.
        return codeOnly ? [] : (form.anyOf ?? (form.type ? [form] : []));
      }
      default: {
        const { $schema, ...form } = z.toJSONSchema(schema, { target: 'draft-7' });
        return quantities.get(schema)?.kind === 'ratio' ? [form, PERCENTAGE] : [form];
      }
    }
  }

  /** Nothing is required, and `true` is always allowed: a lower layer may supply the rest. */
  function sectionForms({ shape, alternatives, expand }, docs) {
    const properties = {};
    const shorthands = [];
    for (const [key, schema] of Object.entries(shape)) {
      const own = docs.option(key);
      const forms = formsOf(schema, own);
      if (forms.length === 0) continue;
      properties[key] = { ...annotations(schema, own), ...anyOf(forms) };
      shorthands.push(...forms.filter(({ type }) => type in SAMPLES && expand(SAMPLES[type])[key]));
    }
    const options = {
      type: 'object',
      properties,
      additionalProperties: false,
      dependencies: exclusions(alternatives.map((keys) => keys.filter((key) => key in properties))),
    };
    return [options, ...shorthands, { type: 'boolean' }, { type: 'null' }];
  }

  const [pipeline] = formsOf(definitionSchema, pipelineDocs());
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Resilience pipelines',
    description: 'Settings that are laid over those in code, field by field.',
    type: ['object', 'null'],
    properties: {
      $schema: { description: 'Where an editor finds this schema.', type: 'string' },
      pipelines: {
        description: 'Pipelines by name. One with inline options is named Class.method.',
        type: ['object', 'null'],
        additionalProperties: { $ref: '#/definitions/pipeline' },
      },
    },
    patternProperties: { '^([xX][-_]|\\.)': { description: 'Ignored: a place for YAML anchors.' } },
    additionalProperties: false,
    definitions: { pipeline: { ...pipeline, type: ['object', 'null'] } },
  };
}

function annotations({ def }, docs) {
  const stated = docs.default && docs.default !== 'none' ? ` Default: ${docs.default}.` : '';
  return {
    description: docs.text + stated,
    default: def.type === 'default' ? def.defaultValue : undefined,
  };
}

/** Each option of a group forbids those of the other groups. */
function exclusions(groups) {
  const rules = groups.flatMap((keys) => {
    const others = groups.flat().filter((key) => !keys.includes(key));
    const properties = Object.fromEntries(others.map((key) => [key, false]));
    return others.length > 0 ? keys.map((key) => [key, { properties }]) : [];
  });
  return rules.length > 0 ? Object.fromEntries(rules) : undefined;
}
