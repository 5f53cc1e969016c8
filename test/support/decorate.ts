/** Decorates a method as the compiler would, with the decorators listed from the top down. */
export function decorate(type, key, decorators) {
  const own = Object.getOwnPropertyDescriptor(type.prototype, key);
  Object.defineProperty(
    type.prototype,
    key,
    Reflect.decorate(decorators, type.prototype, key, own),
  );
  return type;
}

/** Somebody else's decorator: it lets a moment pass, calls the method, and notes how that ended. */
export const Around =
  (journal, name = 'around') =>
  (_prototype, _key, descriptor) => {
    const inner = descriptor.value;
    descriptor.value = async function (...args) {
      await null;
      journal.push(`${name} begins`);
      try {
        const result = await inner.apply(this, args);
        journal.push(`${name} succeeds`);
        return result;
      } catch (error) {
        journal.push(`${name} fails`);
        throw error;
      }
    };
  };
