import { randomUUID } from 'node:crypto';
import {
  BadRequestException,
  Body,
  ConflictException,
  Controller,
  Get,
  Post,
} from '@nestjs/common';
import { Priority } from 'nestjs-resilience-pipelines/shedding';
import { CatalogueService } from '../catalogue/catalogue.service.js';
import { isId } from '../shipping/order-placed.js';
import { CheckoutService } from './checkout.service.js';
import { Orders } from './orders.js';

@Controller()
export class CheckoutController {
  constructor(
    private readonly catalogue: CatalogueService,
    private readonly service: CheckoutService,
    private readonly orders: Orders,
  ) {}

  /** Each step has its own pipeline, so a retry repeats that step and never the whole checkout. */
  @Post('checkout')
  @Priority('critical')
  async checkout(
    @Body('productId') productId: unknown,
    @Body('cartId') cartId: unknown = randomUUID(),
  ) {
    if (typeof productId !== 'string') {
      throw new BadRequestException('productId must be a string, such as "kettle"');
    }
    if (!isId(cartId)) {
      throw new BadRequestException('cartId must be 1 to 200 printable characters, or be left out');
    }
    const order = await this.catalogue.product(productId).then(
      (product) => this.service.checkout(cartId, product),
      // A customer who asks again gets the order, even while the catalogue is away.
      async (error: unknown) => (await this.orders.find(cartId)) ?? Promise.reject(error),
    );
    if (order.product.id !== productId) {
      throw new ConflictException('This cart was checked out with another product');
    }
    return order;
  }

  @Get('orders')
  list() {
    return this.orders.list();
  }
}
