import 'reflect-metadata';
import { HttpService } from '@nestjs/axios';
import axios from 'axios';
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { applyResilience, resilientFetch } from 'nestjs-resilience-pipelines/http';
import { firstValueFrom } from 'rxjs';
import { FakeClock } from './clock.js';

export const retry = { maxRetryAttempts: 2, delay: 0 };
export const tripAtOnce = { consecutiveFailures: 1, breakDuration: '1h' };

export const isOldestAxios = axios.VERSION === '1.7.0';
export const newAxios = (config = {}) => axios.create({ proxy: false, ...config });

export function onFakeClock(definition, options = {}) {
  const clock = new FakeClock();
  return { clock, pipeline: createPipeline(definition, { clock, ...options }) };
}

export const rejectionOf = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`Expected a rejection, got status ${value?.status}`)),
    (error) => error,
  );

export function codesOf(error) {
  return error ? [error.code, ...codesOf(error.cause)] : [];
}

export async function textOf(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks).toString();
}

function viaFetch(pipeline, options?) {
  const send = resilientFetch(pipeline, options);
  return async (url, { stream = false, ...init } = {}) => {
    const response = await send(url, { duplex: 'half', ...init });
    return { status: response.status, body: stream ? response.body : await response.text() };
  };
}

const viaAxios = (senderOf, defaults?) => (pipeline, options?) => {
  const send = senderOf(applyResilience(newAxios(defaults), pipeline, options));
  return async (url, { stream = false, body = undefined, ...config } = {}) => {
    const responseType = stream ? 'stream' : 'text';
    const response = await send({ url, data: body, responseType, ...config }).catch((error) => {
      if (axios.isAxiosError(error) && error.response) return error.response;
      throw error;
    });
    return { status: response.status, body: response.data };
  };
};

/**
 * Each client behind one shape: `client(pipeline, options)` gives `send(url, init)`, which resolves
 * with `{ status, body }` for any status. The body is text, or a stream with `stream: true`.
 */
export const clients: [string, any][] = [
  ['fetch', viaFetch],
  ['axios', viaAxios((instance) => (config) => instance.request(config))],
  [
    'axios over fetch',
    viaAxios((instance) => (config) => instance.request(config), { adapter: 'fetch' }),
  ],
  [
    'HttpService',
    viaAxios((instance) => (config) => firstValueFrom(new HttpService(instance).request(config))),
  ],
];
