// The parts of axios that we use, declared here so that this entry point needs no axios to compile.

/** An axios instance, such as `axios.create()` or `HttpService.axiosRef`. */
export interface AxiosInstanceLike {
  readonly defaults: { adapter?: unknown; baseURL?: string | undefined };
  readonly interceptors: { readonly request: object };
  request(config: never): Promise<unknown>;
}

export interface Instance {
  readonly defaults: Partial<Config>;
  readonly interceptors: {
    readonly request: {
      use(run: (config: Config) => Config, onError: null, options: { synchronous: true }): number;
      clear(): void;
    };
  };
  create(): Instance;
  getUri(config: Partial<Config>): string;
  request(config: Partial<Config>): Promise<AxiosResponse>;
}

export interface AxiosHeaders {
  get(name: string): unknown;
  set(name: string, value: unknown, rewrite?: boolean): unknown;
  delete(name: string): unknown;
  concat(): AxiosHeaders;
  toJSON(asStrings: true): Record<string, string>;
}

export type Transform = (this: Config, data: unknown, headers: AxiosHeaders) => unknown;

export interface CancelToken {
  subscribe(listener: (reason: unknown) => void): void;
  unsubscribe(listener: (reason: unknown) => void): void;
}

export interface RedirectOptions {
  readonly href: string;
  readonly headers: Record<string, unknown>;
}

export interface Config {
  adapter?: unknown;
  url?: string;
  baseURL?: string;
  params?: unknown;
  method?: string;
  headers: AxiosHeaders;
  data?: unknown;
  auth?: unknown;
  signal?: AbortSignal;
  cancelToken?: CancelToken;
  responseType?: string;
  env?: { fetch?: typeof fetch };
  fetchOptions?: { redirect?: string; resilienceSend?: unknown };
  maxContentLength?: number;
  resilience?: unknown;
  sensitiveHeaders?: string[];
  transformRequest?: Transform | Transform[];
  transformResponse?: Transform | Transform[];
  validateStatus?: ((status: number) => boolean) | null;
  beforeRedirect?: (options: RedirectOptions, ...rest: unknown[]) => void;
}

export interface AxiosResponse {
  status: number;
  statusText: string;
  headers: unknown;
  data: unknown;
  config: Config;
  request?: { destroy?(): void } | undefined;
}

export interface AxiosError extends Error {
  config?: Config;
  request?: unknown;
  response?: AxiosResponse;
}
