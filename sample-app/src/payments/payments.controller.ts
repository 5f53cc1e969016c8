import { Controller, Get, Param } from '@nestjs/common';
import { PaymentsService } from './payments.service.js';

@Controller('payments')
export class PaymentsController {
  constructor(private readonly payments: PaymentsService) {}

  @Get(':id')
  payment(@Param('id') id: string) {
    return this.payments.payment(id);
  }
}
