import { Controller, Get, Query, ValidationPipe } from '@nestjs/common';
import { IntersectionType, PartialType } from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { IsInt, IsOptional, IsString } from 'class-validator';
import {
  Cached,
  Dedupe,
  type ResilienceContext,
  ResilienceModule,
} from 'nestjs-resilience-pipelines';
import { serve } from '../../support/nest.js';
import { until } from '../../support/until.js';

class Search {
  @IsString() term: string;
  @IsOptional() @Type(() => Date) since?: Date;
}

class Page {
  @Type(() => Number) @IsInt() page = 1;
}

class PagedSearch extends IntersectionType(PartialType(Search), Page) {}

class Offset extends Page {
  get offset() {
    return this.page * 10;
  }
}

const validated = new ValidationPipe({ transform: true });

async function shop() {
  const state = { runs: 0, arrived: 0, answer: Promise.resolve() };
  const counted = { transform: (value) => (state.arrived++, value) };

  @Controller()
  class ShopController {
    @Get('cached')
    @Cached({ ttl: '1m' })
    async cached(@Query(validated) query: PagedSearch) {
      return `${query.constructor.name} ${++state.runs}`;
    }

    @Get('deduped')
    @Dedupe()
    async deduped(@Query(validated, counted) { term }: Search) {
      state.runs++;
      await state.answer;
      return term;
    }

    @Get('keyed')
    @Cached({ ttl: '1m', key: ({ args: [query] }: ResilienceContext<[Offset]>) => query.offset })
    async keyed(@Query(validated) query: Offset) {
      return `${query.offset} ${++state.runs}`;
    }
  }

  const { request } = await serve({
    imports: [ResilienceModule.forRoot()],
    controllers: [ShopController],
  });
  return { state, get: async (path) => (await request(path)).text() };
}

describe('a validated DTO', () => {
  it('is cached by its value, also when mapped types made its class', async () => {
    const { get } = await shop();

    expect(await get('/cached?term=tea')).toBe('PagedSearch 1');
    expect(await get('/cached?page=1&term=tea')).toBe('PagedSearch 1');
    expect(await get('/cached?term=tea&page=2')).toBe('PagedSearch 2');
    expect(await get('/cached?term=tea&since=2020-01-01')).toBe('PagedSearch 3');
    expect(await get('/cached?term=tea&since=2020-01-01')).toBe('PagedSearch 3');
  });

  it('shares a run with equal requests only', async () => {
    const { get, state } = await shop();
    let answer;
    state.answer = new Promise((resolve) => (answer = resolve));

    const answers = Promise.all(['tea', 'tea', 'jam'].map((term) => get(`/deduped?term=${term}`)));
    await until(() => state.arrived === 3 && state.runs >= 2);
    answer();

    expect(await answers).toEqual(['tea', 'tea', 'jam']);
    expect(state.runs).toBe(2);
  });

  it('is cached by a key of its own when it has a getter', async () => {
    const { get } = await shop();

    expect(await get('/keyed?page=2')).toBe('20 1');
    expect(await get('/keyed?page=2')).toBe('20 1');
    expect(await get('/keyed?page=3')).toBe('30 2');
  });
});
