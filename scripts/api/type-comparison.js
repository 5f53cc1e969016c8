// Walks a released type and its successor side by side. Assignability alone would miss a removed
// optional property, a removed parameter, and a method whose parameter narrowed.
import ts from 'typescript';
import { opposite, READ, SUPPLIED } from './roles.js';

const { ModifierFlags, ObjectFlags, SymbolFlags, TypeFlags } = ts;

const problem = (message) => [{ at: '', message }];
const problemIf = (condition, message) => (condition ? problem(message) : []);
const under = (step, problems) => problems.map(({ at, message }) => ({ at: step + at, message }));

/** The outcome of the best of several attempts: none if one passed. */
const fewest = (attempts) => attempts.toSorted((a, b) => a.length - b.length)[0];

const declaredAs = (node, flags) => Boolean(node && ts.getCombinedModifierFlags(node) & flags);
const isOptional = (symbol) => Boolean(symbol.flags & SymbolFlags.Optional);
const isAbstract = (symbol) => declaredAs(symbol.valueDeclaration, ModifierFlags.Abstract);
const isHidden = (node) => declaredAs(node, ModifierFlags.NonPublicAccessibilityModifier);
const isReadonly = (symbol) =>
  declaredAs(symbol.valueDeclaration, ModifierFlags.Readonly) ||
  (symbol.flags & SymbolFlags.Accessor) === SymbolFlags.GetAccessor;
const isRest = (parameter) => Boolean(parameter?.valueDeclaration?.dotDotDotToken);

const membersOf = (type) => (type.isUnion() ? type.types : [type]);
const hasHiddenMembers = (type) =>
  type.getProperties().some(({ valueDeclaration }) => isHidden(valueDeclaration));
const isObject = (type) =>
  type.isIntersection()
    ? type.types.every(({ flags }) => flags & (TypeFlags.Object | TypeFlags.NonPrimitive))
    : Boolean(type.flags & TypeFlags.Object);
/** An instance of a class or an interface, arrays and tuples included. */
const isInstance = (type) =>
  isObject(type) && type.objectFlags & (ObjectFlags.ClassOrInterface | ObjectFlags.Reference);

/** A type parameter may be renamed, so it is known by its place. */
function placeOf({ symbol }) {
  const [node] = symbol.declarations;
  if (!ts.isTypeParameterDeclaration(node)) return 'this';
  return `${ts.isFunctionLike(node.parent)} ${node.parent.typeParameters?.indexOf(node)}`;
}

/** Each comparison gives a list of `{ at, message }`, which is empty if nothing breaks. */
export class TypeComparison {
  #checker;
  #snapshots;
  #successors;
  #underWay = [];
  /** What each new type parameter is in a program that does not know of it. */
  #implied = new Map();

  constructor(checker, snapshots, successors) {
    this.#checker = checker;
    this.#snapshots = snapshots;
    this.#successors = successors;
  }

  ofValues(before, after) {
    const [was, is] = [before, after].map((symbol) => this.#checker.getTypeOfSymbol(symbol));
    return [
      ...problemIf(isAbstract(after) && !isAbstract(before), 'became abstract'),
      ...this.#types(was, is, READ),
    ];
  }

  ofDeclaredTypes(before, after, roles) {
    if (!(after.flags & SymbolFlags.Type)) return problem('is no longer a type');
    const [was, is] = [before, after].map((each) => this.#checker.getDeclaredTypeOfSymbol(each));
    const parametersOf = ({ declarations }) =>
      (declarations.find((node) => node.typeParameters)?.typeParameters ?? []).map((node) =>
        this.#checker.getTypeAtLocation(node),
      );
    return [
      ...this.#typeParameters(parametersOf(before), parametersOf(after), SUPPLIED),
      ...roles.flatMap((role) => this.#structures(was, is, role)),
      ...(before.flags & SymbolFlags.Class ? this.#ancestors(was, is) : []),
    ];
  }

  #types(before, after, role) {
    after = this.#implied.get(after.symbol) ?? after;
    if (before === after) return [];
    // An exported type is compared once, under its own name and in its own role.
    if (after.aliasSymbol && this.#successors.get(before.aliasSymbol) === after.aliasSymbol) {
      return this.#lists(before.aliasTypeArguments, after.aliasTypeArguments, role);
    }
    if (isInstance(before) && isInstance(after) && this.#isSame(before, after)) {
      return this.#lists(this.#argumentsOf(before), this.#argumentsOf(after), role);
    }
    if (this.#underWay.some(([b, a, r]) => b === before && a === after && r === role)) return [];
    this.#underWay.push([before, after, role]);
    const problems = this.#structures(before, after, role);
    this.#underWay.pop();
    return problems;
  }

  #bothWays(before, after) {
    return [SUPPLIED, READ].flatMap((role) => this.#types(before, after, role));
  }

  #lists(before = [], after = [], role) {
    return before.flatMap((type, i) => (after[i] ? this.#types(type, after[i], role) : []));
  }

  #structures(before, after, role) {
    const checker = this.#checker;
    const [from, to] = role === SUPPLIED ? [before, after] : [after, before];
    const both = (flag) => before.flags & after.flags & flag;
    const changed = () => problem(`was ${this.#show(before)}, and is now ${this.#show(after)}`);

    if (before.isUnion() || after.isUnion()) return this.#unions(before, after, role);
    if (both(TypeFlags.TypeParameter)) return placeOf(before) === placeOf(after) ? [] : changed();
    if (both(TypeFlags.Conditional)) return this.#conditionals(before, after, role);
    if (both(TypeFlags.Index)) return this.#types(before.type, after.type, READ);
    if (both(TypeFlags.IndexedAccess)) {
      const index = this.#types(before.indexType, after.indexType, role);
      return [...this.#types(before.objectType, after.objectType, role), ...index];
    }
    if (this.#isForeign(before) && this.#isForeign(after)) {
      const isMutableToReadonly = from.symbol?.name === 'Array' && checker.isArrayType(to);
      if (isMutableToReadonly || this.#isSame(before, after)) {
        return this.#lists(this.#argumentsOf(before), this.#argumentsOf(after), role);
      }
    } else if (role === SUPPLIED && this.#isForeign(before) && hasHiddenMembers(before)) {
      // No literal can stand in for such a class, so it is enough that its instances still fit.
      return checker.isTypeAssignableTo(from, to) ? [] : changed();
    } else if (isObject(before) && isObject(after)) {
      return this.#objects(before, after, role);
    }
    if (both(TypeFlags.Intersection) && before.types.length === after.types.length) {
      return this.#lists(before.types, after.types, role);
    }
    // With exactOptionalPropertyTypes, `a?: T` refuses the `undefined` that `a?: T | undefined` takes.
    if (both(TypeFlags.Undefined)) {
      return role === SUPPLIED && before === checker.getUndefinedType() ? changed() : [];
    }
    return checker.isTypeAssignableTo(from, to) ? [] : changed();
  }

  #unions(before, after, role) {
    const [was, is] = [membersOf(before), membersOf(after)];
    const isEvents = was.filter((member) => this.#eventName(member)).length > 1;
    /** Where a member has changed, its nearest match says more than the union as a whole. */
    const match = (pairs, message) => {
      const attempts = pairs
        .filter(([b, a]) => !isEvents || this.#eventName(b) === this.#eventName(a))
        .map(([b, a]) => this.#types(b, a, role));
      return fewest(attempts.filter((found) => found.every(({ at }) => at))) ?? problem(message);
    };

    // Code that handles a member by name stops compiling without it; a null check never does.
    const lost = was
      .filter(({ flags }) => role === SUPPLIED || !(flags & (TypeFlags.Undefined | TypeFlags.Null)))
      .flatMap((member) => {
        const verb = role === SUPPLIED ? 'accepts' : 'includes';
        const pairs = is.map((each) => [member, each]);
        const event = this.#eventName(member);
        const problems = match(pairs, `no longer ${verb} ${event ?? this.#show(member)}`);
        return under(event ? `[${event}]` : '', problems);
      });
    if (role === SUPPLIED) return lost;

    // Events are the one union that may gain members.
    const gained = is
      .filter((member) => !(isEvents && this.#eventName(member)))
      .flatMap((member) => {
        const pairs = was.map((each) => [each, member]);
        return match(pairs, `may now also be ${this.#show(member)}`);
      });
    return [...lost, ...gained];
  }

  #conditionals(before, after, role) {
    const branchesOf = ({ root: { node } }) =>
      [node.trueType, node.falseType].map((each) => this.#checker.getTypeFromTypeNode(each));
    return [
      ...this.#types(before.checkType, after.checkType, role),
      ...this.#bothWays(before.extendsType, after.extendsType),
      ...this.#lists(branchesOf(before), branchesOf(after), role),
    ];
  }

  #objects(before, after, role) {
    const checker = this.#checker;
    const [was, is] = [before, after].map((type) => checker.getPropertiesOfType(type));
    // `Record<Key, Value>` has no members to compare until `Key` is known.
    if (was.length === 0 && before.aliasSymbol && before.aliasSymbol === after.aliasSymbol) {
      return this.#lists(before.aliasTypeArguments, after.aliasTypeArguments, role);
    }
    const named = (list, { escapedName }) => list.find((each) => each.escapedName === escapedName);

    const kept = was.flatMap((member) => {
      const now = named(is, member);
      const problems = now ? this.#members(member, now, role) : problem('is gone');
      const frozen =
        now && role === READ && isInstance(before) && isReadonly(now) && !isReadonly(member);
      return under(`.${member.name}`, [...problems, ...problemIf(frozen, 'became read-only')]);
    });
    const added = is
      .filter((member) => !named(was, member) && !isOptional(member))
      .filter((member) => role === SUPPLIED || isAbstract(member))
      .flatMap((member) => under(`.${member.name}`, problem('is new, and required')));
    const indexes = checker.getIndexInfosOfType(before).flatMap(({ keyType, type }) => {
      const now = checker.getIndexInfosOfType(after).find((each) => each.keyType === keyType);
      const problems = now ? this.#types(type, now.type, role) : problem('is gone');
      return under(`[${this.#show(keyType)}]`, problems);
    });
    return [
      ...kept,
      ...added,
      ...indexes,
      ...this.#overloads(before.getCallSignatures(), after.getCallSignatures(), role),
      ...under(
        '.constructor',
        this.#overloads(before.getConstructSignatures(), after.getConstructSignatures(), role),
      ),
    ];
  }

  #members(before, after, role) {
    if (isHidden(after.valueDeclaration) && !isHidden(before.valueDeclaration)) {
      return problem('is no longer public');
    }
    if (isAbstract(after) && !isAbstract(before)) return problem('became abstract');
    if (role === SUPPLIED && isOptional(before) && !isOptional(after)) {
      return problem('became required');
    }
    if (role === READ && !isOptional(before) && isOptional(after))
      return problem('became optional');
    const [was, is] = [before, after].map((symbol) => this.#checker.getTypeOfSymbol(symbol));
    return this.#types(was, is, role);
  }

  #overloads(before, after, role) {
    const lost = before.flatMap(
      (was) =>
        fewest(after.map((is) => this.#signatures(was, is, role))) ??
        problem('can no longer be called'),
    );
    const asksMore = role === SUPPLIED && after.length > before.length;
    return [...lost, ...problemIf(asksMore, 'has a new signature to implement')];
  }

  /** Users call a function that they read, and write one that they supply. */
  #signatures(before, after, role) {
    const checker = this.#checker;
    if (isHidden(after.declaration) && !isHidden(before.declaration)) {
      return under('()', problem('is no longer public'));
    }
    const isRequired = (parameter) =>
      parameter && !isRest(parameter) && !checker.isOptionalParameter(parameter.valueDeclaration);
    const outer = new Map(this.#implied);
    const generics = this.#typeParameters(
      before.typeParameters,
      after.typeParameters,
      opposite(role),
      true,
    );

    const kept = before.parameters.flatMap((parameter, i) => {
      const isKept = isRest(after.parameters.at(-1)) || (after.parameters[i] && !isRest(parameter));
      const [was, is] = [before, after].map((each) => each.getTypeParameterAtPosition(i));
      const problems = isKept ? this.#types(was, is, opposite(role)) : problem('is gone');
      return under(`(${parameter.name})`, problems);
    });
    const required = after.parameters
      .filter((each, i) => role === READ && isRequired(each) && !isRequired(before.parameters[i]))
      .flatMap(({ name }) => under(`(${name})`, problem('is now required')));

    const [was, is] = [before.getReturnType(), after.getReturnType()];
    const isUnused = (role === READ ? was : is).flags & TypeFlags.Void;
    const result = isUnused ? [] : under('()', this.#types(was, is, role));
    // Another overload may pair the same type parameters differently.
    this.#implied = outer;
    return [...generics, ...kept, ...required, ...result];
  }

  #typeParameters(before = [], after = [], role, inferred = false) {
    const checker = this.#checker;
    const boundOf = (type) => type.getConstraint() ?? checker.getUnknownType();
    const kept = before.flatMap((was, i) => {
      const step = `<${was.symbol.name}>`;
      if (!after[i]) return under(step, problem('is gone'));
      const [had, has] = [was.getDefault(), after[i].getDefault()];
      return under(step, [
        ...this.#types(boundOf(was), boundOf(after[i]), role),
        ...(had && has ? this.#types(had, has, role) : problemIf(had, 'lost its default')),
      ]);
    });
    const added = after.slice(before.length).flatMap((is) => {
      this.#implied.set(is.symbol, is.getDefault() ?? boundOf(is));
      // A call to a function that was not generic names no type arguments, so all are inferred.
      const isNeeded = !is.getDefault() && !(inferred && before.length === 0);
      return under(`<${is.symbol.name}>`, problemIf(isNeeded, 'is new, and has no default'));
    });
    return [...kept, ...added];
  }

  /** Users tell errors apart with `instanceof`, which equal members do not satisfy. */
  #ancestors(before, after) {
    const lineOf = (type) =>
      ((type.target ?? type).getBaseTypes() ?? []).flatMap((base) => [base, ...lineOf(base)]);
    return lineOf(before)
      .filter((base) => this.#successors.has(base.symbol) || this.#isForeign(base))
      .filter((base) => !lineOf(after).some((each) => this.#isSame(base, each)))
      .flatMap((base) => problem(`no longer extends ${this.#show(base)}`));
  }

  /** Whether two instances are of one class or interface, whatever their type arguments. */
  #isSame(before, after) {
    const successor = this.#successors.get(before.symbol);
    if (successor) return successor === after.symbol;
    return (before.target ?? before) === (after.target ?? after);
  }

  /** Whether this is a class or an interface of the language or of a dependency. */
  #isForeign(type) {
    const source = type.symbol?.declarations?.[0].getSourceFile();
    return Boolean(isInstance(type)) && !this.#snapshots.includes(source);
  }

  #argumentsOf(type) {
    const count = type.target?.typeParameters?.length;
    return count ? this.#checker.getTypeArguments(type).slice(0, count) : [];
  }

  /** `Extract<ResilienceEvent, …>` holds each event as the subject of a conditional type. */
  #eventName(type) {
    const subject = type.checkType ?? type;
    const name = isObject(subject) && subject.getProperty('name');
    const literal = name && this.#checker.getTypeOfSymbol(name);
    return literal && literal.isStringLiteral() ? literal.value : undefined;
  }

  #show(type) {
    return this.#checker.typeToString(type);
  }
}
