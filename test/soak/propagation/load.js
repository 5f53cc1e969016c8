// The callers. Most jobs are calls in this process, and every fifth is an HTTP request.
import { AsyncResource } from 'node:async_hooks';
import { Agent, request as httpRequest } from 'node:http';
import { BadGatewayException } from '@nestjs/common';
import { PipelineProvider, TimeoutRejectedError } from 'nestjs-resilience-pipelines';
import { draw, FAULT, nextTurn } from '../dependency.js';
import { count, fail } from '../ledger.js';
import { reload } from './application.js';
import { lanesOf } from './lanes.js';
import { startLongLivedTimer, watch } from './leftovers.js';
import { Job, open } from './work.js';

const CALLERS = 60;
const RELOAD_EVERY = 500;
const ABORTED = new Error('The caller gave up');
const HOUR = 3_600_000;

function judge(job, error) {
  if (error === FAULT || error.code === 'CIRCUIT_OPEN' || job.isAborted) return;
  // A queue refuses a call that has too little time left. A flight's callers share that refusal.
  const isHurried = job.endedBy === 'a deadline' || job.endedBy === 'an outer timeout';
  if (error.reason === 'wait-too-long' && (isHurried || job.lane.sharesErrors)) return;
  fail(`an unexpected error in "${job.lane.name}"`, error);
}

export class Load {
  started = 0;
  settled = 0;
  /** The ids of the jobs in flight. */
  pending = new Set();
  longLived = new AbortController().signal;
  agent = new Agent({ keepAlive: true });

  constructor(app, seed, upstream) {
    Object.assign(this, { app, seed, provider: app.get(PipelineProvider) });
    this.lanes = lanesOf(this.provider, upstream);
    this.url = `http://127.0.0.1:${app.getHttpServer().address().port}/jobs`;
    // One attempt that lasts for the whole run, as a batch job's does. It must keep none of its calls.
    this.batch = this.provider.get('plain').execute(() => {
      this.inBatch = AsyncResource.bind((fn) => fn());
      return new Promise((resolve) => (this.endBatch = resolve));
    });
  }

  laneOf(id) {
    return this.lanes[Math.floor(draw(this.seed, id, 0) * this.lanes.length)];
  }

  async runTo(total) {
    const keepCalling = async () => {
      while (this.started < total) {
        const id = this.started++;
        this.pending.add(id);
        if (id % RELOAD_EVERY === 0) await reload(this.app, id / RELOAD_EVERY);
        if (id % 5 === 0) await this.request(id);
        else await (id % 5 === 1 ? this.inBatch(() => this.call(id)) : this.call(id));
        this.pending.delete(id);
        this.settled++;
        await nextTurn();
      }
    };
    await Promise.all(Array.from({ length: CALLERS }, keepCalling));
  }

  async call(id) {
    const lot = draw(this.seed, id, 1);
    const endedBy = lot < 0.2 ? 'a signal' : lot < 0.3 ? 'an outer timeout' : undefined;
    const job = new Job(this.seed, id, this.laneOf(id), endedBy);
    let signal = lot > 0.6 ? this.longLived : undefined;
    if (endedBy === 'a signal') {
      const controller = new AbortController();
      const abortSoon = () => setTimeout(() => controller.abort(ABORTED), job.draw(2) * 5);
      // An abort at a random moment mostly finds the job in a queue, so most wait for its work.
      if (lot < 0.05) abortSoon();
      else job.onHang = abortSoon;
      signal = controller.signal;
    }
    const send = (context) => {
      context.signal.addEventListener('abort', () => (job.isAborted = true));
      return job.lane.send(job);
    };
    await this.provider
      .get(endedBy === 'an outer timeout' ? 'hurried' : 'plain')
      .execute(send, { signal })
      .then(
        () => count(job.lane.name),
        (error) => judge(job, error),
      );
  }

  /** How the client treats a request. A POST is not stopped when its client leaves. */
  termsOf(id) {
    const lot = draw(this.seed, id, 1);
    const soon = 1 + Math.floor(draw(this.seed, id, 2) * 15);
    if (lot < 0.25) return { endedBy: 'a deadline', timeout: soon };
    if (lot < 0.45) return { endedBy: 'a disconnect', timeout: HOUR, leaveAfter: soon };
    if (lot < 0.55) return { method: 'POST', timeout: HOUR, leaveAfter: soon };
    return lot < 0.8 ? { timeout: HOUR } : {};
  }

  /** The client's side. */
  request(id) {
    const { method, timeout, leaveAfter } = this.termsOf(id);
    const headers = { 'x-job': id, ...(timeout && { 'x-timeout-ms': timeout }) };
    return new Promise((resolve) => {
      const request = httpRequest(this.url, { method, headers, agent: this.agent }, (response) => {
        count(`answer ${response.statusCode}`);
        response.resume();
      });
      if (leaveAfter) request.on('finish', () => setTimeout(() => request.destroy(), leaveAfter));
      request.on('error', (error) => leaveAfter || fail('a request got no answer', error));
      request.on('close', resolve).end();
    });
  }

  /** The server's side. */
  async serve(request, response) {
    const id = Number(request.headers['x-job']);
    const job = new Job(this.seed, id, this.laneOf(id), this.termsOf(id).endedBy);
    watch('a request', job, request);
    watch('a response', job, response);
    if (job.draw(3) < 0.3) startLongLivedTimer();
    const closed = () => (job.isAborted ||= job.endedBy && !response.writableEnded);
    if (response.destroyed) closed();
    else response.once('close', closed);
    open.requests++;
    try {
      await job.lane.send(job);
      if (request.method === 'POST' && response.destroyed) count('POST outlived its client');
      return {};
    } catch (error) {
      if (job.endedBy === 'a deadline' && error instanceof TimeoutRejectedError)
        job.isAborted = true;
      judge(job, error);
      throw error === FAULT ? new BadGatewayException() : error;
    } finally {
      open.requests--;
    }
  }

  async close() {
    this.endBatch();
    await this.batch;
    this.agent.destroy();
  }
}
