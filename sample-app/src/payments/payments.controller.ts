import { BadRequestException, Body, Controller, Get, Param, Post } from '@nestjs/common';
import { CatalogueService } from '../catalogue/catalogue.service.js';
import { PaymentsService } from './payments.service.js';

@Controller()
export class PaymentsController {
  constructor(
    private readonly catalogue: CatalogueService,
    private readonly payments: PaymentsService,
  ) {}

  /** Each step has its own pipeline, so a retry repeats that step and never the whole checkout. */
  @Post('checkout')
  async checkout(@Body('productId') productId: unknown) {
    if (typeof productId !== 'string') {
      throw new BadRequestException('productId must be a string, such as "kettle"');
    }
    const product = await this.catalogue.product(productId);
    const payment = await this.payments.charge(product.cents);
    return { product, payment };
  }

  @Get('payments/:id')
  payment(@Param('id') id: string) {
    return this.payments.payment(id);
  }
}
