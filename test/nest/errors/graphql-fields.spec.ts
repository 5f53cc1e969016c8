import { Catch, UseFilters, UseGuards } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { Field, ObjectType, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { BrokenCircuitError } from 'nestjs-resilience-pipelines';
import { serveGraphql } from '../handlers/graphql-support.js';
import { OPEN, refusal } from '../handlers/transport-support.js';

const refuse = () => Promise.reject(refusal());
const FIELDS = ['thrown', 'rejected', 'returned', 'inList'];
const typeDefs = `
  type Order { thrown: ID, rejected: ID, returned: ID, inList: [ID], other: ID, guarded: ID }
  type Query { order: Order, guarded: ID, filtered: ID }`;

function naming(...types) {
  @Catch(...types)
  class Naming {
    catch(exception) {
      return exception.constructor.name;
    }
  }
  return Naming;
}

@Resolver('Order')
class Orders {
  @Query('order') order() {
    return {};
  }
  @Query('guarded') @UseGuards({ canActivate: refuse }) guarded() {}
  @Query('filtered') @UseGuards({ canActivate: refuse }) @UseFilters(naming()) filtered() {}

  @ResolveField() thrown() {
    throw refusal();
  }
  @ResolveField() rejected() {
    return refuse();
  }
  @ResolveField() async returned() {
    return refusal();
  }
  @ResolveField() async inList() {
    return ['1', refuse()];
  }
  @ResolveField() async other() {
    throw new Error('as it is');
  }
  @ResolveField('guarded') @UseGuards({ canActivate: refuse }) guardedField() {}
}

function expectRefusal(answer) {
  const { message, ...extensions } = OPEN;
  expect(answer.errors).toMatchObject([
    { message, extensions: { ...extensions, retryAfterSeconds: 2 } },
  ]);
  expect(JSON.stringify(answer)).not.toContain('secret');
}

describe.each([[[]], [['guards']], [['guards', 'filters']], [['guards', 'interceptors']]])(
  'with fieldResolverEnhancers: %j',
  (fieldResolverEnhancers) => {
    it('maps the errors of fields and guards, and no others', async () => {
      const { ask } = await serveGraphql({ typeDefs, fieldResolverEnhancers }, [Orders]);
      const fields = fieldResolverEnhancers.length > 0 ? [...FIELDS, 'guarded'] : FIELDS;
      for (const field of fields) expectRefusal(await ask(`{ order { ${field} } }`));
      expectRefusal(await ask('{ guarded }'));
      expect((await ask('{ order { other } }')).errors[0].message).toBe('as it is');
      expect((await ask('{ order { inList } }')).data.order.inList).toEqual(['1', null]);
    });
  },
);

it.each([
  ['GraphQLError', []],
  ['BrokenCircuitError', [BrokenCircuitError]],
])('shows filters a %s from a guard or a field', async (name, types) => {
  const { ask } = await serveGraphql({ typeDefs, fieldResolverEnhancers: ['filters'] }, [
    Orders,
    { provide: APP_FILTER, useClass: naming(...types) },
  ]);
  expect(await ask('{ guarded filtered order { rejected } }')).toEqual({
    data: { guarded: name, filtered: 'GraphQLError', order: { rejected: name } },
  });
});

it('maps the error of a field in a schema that is written as code', async () => {
  @ObjectType()
  class Item {
    @Field(() => String) id;
  }
  @Resolver(() => Item)
  class Items {
    @Query(() => Item) item() {
      return { id: '1' };
    }
    @ResolveField(() => String, { nullable: true }) price() {
      return refuse();
    }
  }
  const { ask } = await serveGraphql({ autoSchemaFile: true }, [Items]);
  const answer = await ask('{ item { id price } }');
  expectRefusal(answer);
  expect(answer.data).toEqual({ item: { id: '1', price: null } });
});

it('maps nothing with mapErrors: false', async () => {
  const { ask } = await serveGraphql({ typeDefs }, [Orders], { mapErrors: false });
  expect((await ask('{ order { thrown } }')).errors[0].message).toContain('secret');
});
