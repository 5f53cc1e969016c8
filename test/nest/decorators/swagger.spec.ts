import { Body, Controller, HttpCode, Param, Post, Query } from '@nestjs/common';
import {
  ApiOkResponse,
  ApiOperation,
  ApiProperty,
  DocumentBuilder,
  SwaggerModule,
} from '@nestjs/swagger';
import { Idempotent, Resilient, Signal, Timeout } from 'nestjs-resilience-pipelines';
import { serve } from '../../support/nest.js';
import { resilience } from '../handlers/transport-support.js';

class Charge {
  @ApiProperty()
  amount: number;
}

const nothing = () => {};

async function documentWith({ above = [], below = [] }) {
  const decorated = above.length + below.length > 0;
  const all = (decorators) => (prototype, key, descriptor) =>
    decorators.reduceRight((last, next) => next(prototype, key, last) ?? last, descriptor);

  @Controller('orders')
  class Orders {
    @all(above)
    @Post(':id')
    @HttpCode(200)
    @ApiOperation({ summary: 'Charges an order' })
    @ApiOkResponse({ type: Charge })
    @all(below)
    async charge(
      @Param('id') id: string,
      @(decorated ? Signal() : nothing) _signal: AbortSignal,
      @Query('tip') _tip: number,
      @Body() charge: Charge,
    ): Promise<Charge> {
      return charge;
    }
  }

  const { app } = await serve({ imports: [resilience()], controllers: [Orders] });
  return SwaggerModule.createDocument(app, new DocumentBuilder().build());
}

describe('Swagger', () => {
  it.each([
    ['above', () => ({ above: [Resilient('secretRetry'), Idempotent()] })],
    ['below', () => ({ below: [Resilient('secretRetry'), Idempotent()] })],
    [
      'above and below',
      () => ({ above: [Resilient('secretRetry'), Idempotent()], below: [Timeout('1s')] }),
    ],
  ])("documents a route the same with our decorators %s Nest's", async (_, decorators) => {
    const document = await documentWith(decorators());
    expect(document.paths['/orders/{id}'].post).toMatchObject({
      operationId: 'Orders_charge',
      summary: 'Charges an order',
      parameters: [
        { name: 'id', schema: { type: 'string' } },
        { name: 'tip', schema: { type: 'number' } },
      ],
      requestBody: {
        content: { 'application/json': { schema: { $ref: '#/components/schemas/Charge' } } },
      },
    });
    expect(document).toEqual(await documentWith({}));
  });
});
