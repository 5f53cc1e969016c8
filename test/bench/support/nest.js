import 'reflect-metadata';

/** What TypeScript emits for a decorated `async` method. */
export function decorate(type, method, decorators, parameterTypes = []) {
  const { prototype } = type;
  const metadata = [
    Reflect.metadata('design:type', Function),
    Reflect.metadata('design:paramtypes', parameterTypes),
    Reflect.metadata('design:returntype', Promise),
  ];
  const plain = Object.getOwnPropertyDescriptor(prototype, method);
  const decorated = Reflect.decorate([...decorators, ...metadata], prototype, method, plain);
  Object.defineProperty(prototype, method, decorated);
}

/** A module with nothing but this metadata. */
export const moduleOf = (metadata) => ({ module: class AppModule {}, ...metadata });
