import { Injectable } from '@nestjs/common';
import { failure, FakeService, ok, type Call, type Reply } from './fake-service.js';

const PRODUCTS = [
  { id: 'kettle', name: 'Kettle', cents: 3900 },
  { id: 'teapot', name: 'Teapot', cents: 2400 },
  { id: 'mug', name: 'Mug', cents: 900 },
];

@Injectable()
export class FakeCatalogue extends FakeService {
  protected answer({ route, query }: Call): Reply {
    const product = PRODUCTS.find(({ id }) => id === query.get('id'));
    const unknown = failure(404, 'No such product');
    switch (route) {
      case 'GET /products':
        return ok(PRODUCTS);
      case 'GET /product':
        return product ? ok(product) : unknown;
      case 'GET /related':
        return product ? ok(PRODUCTS.filter((other) => other !== product)) : unknown;
      default:
        return failure(404, 'No such route');
    }
  }
}
