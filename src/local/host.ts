import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { messageOf } from '../errors';
import { PACKAGE_ROOT } from '../package-root';
import type { Delivery } from '../sources/hub/recording';
import type { Settings } from '../storage/account';
import type { Store } from '../storage/store';
import { type FunctionBinding, type FunctionMetadata, type LoadedApp, loadApp, type TypedData } from './core';
import { blobPayload, eventsPayload, type HttpCall, httpPayload, type Payload, timerPayload } from './payloads';

export interface HostOptions {
  settings: Settings;
  /** The app's folder. */
  root?: string;
  log?(functionName: string, level: string, message: string): void;
  /** Caps every function's retry policy, since a person or a test is waiting. The default is 3. */
  maxRetries?: number;
  functionKey?: string;
  /** The blob receipts of an earlier host, so that this one does not deliver the same blobs again. */
  receipts?: Set<string>;
}

export interface HttpAnswer {
  status: number;
  headers: Record<string, string>;
  body: Buffer;
}

export interface RegisteredFunction extends FunctionMetadata {
  trigger: FunctionBinding & { name: string };
}

/** Stands in for the Functions host: it runs the app's real entry point, through the library's own conversions. */
export class LocalHost {
  readonly functionKey: string;
  readonly #app: LoadedApp;
  readonly #options: HostOptions;
  /** Which blobs each function has been given. The real host keeps such "blob receipts" too. */
  readonly #receipts: Set<string>;

  constructor(options: HostOptions) {
    this.#options = options;
    this.#receipts = options.receipts ?? new Set();
    this.functionKey = options.functionKey ?? randomUUID();
    this.#app = loadApp(options.root ?? PACKAGE_ROOT, options.settings);
  }

  get functions(): RegisteredFunction[] {
    return [...this.#app.functions.values()].map(({ metadata }) => {
      const [name, binding] = Object.entries(metadata.bindings).find(([, { type }]) => type.endsWith('Trigger')) as [
        string,
        FunctionBinding,
      ];
      return { ...metadata, trigger: { ...binding, name } };
    });
  }

  async sendEvents(functionName: string, delivery: Delivery): Promise<void> {
    const { trigger } = this.#find(functionName);
    await this.invoke(
      functionName,
      eventsPayload(delivery, String(trigger.eventHubName), String(trigger.consumerGroup)),
    );
  }

  async fireTimer(functionName: string): Promise<void> {
    await this.invoke(functionName, timerPayload());
  }

  /** Routes a request to its function, and checks the function key as the host does. */
  async request(call: HttpCall): Promise<HttpAnswer> {
    const url = new URL(call.url);
    for (const { name, trigger } of this.functions.filter(({ trigger }) => trigger.type === 'httpTrigger')) {
      const route = String(trigger.route)
        .replace(/\/\{(\w+)\?\}/g, '(?:/(?<$1>[^/]+))?')
        .replace(/\{(\w+)\}/g, '(?<$1>[^/]+)');
      const match = new RegExp(`^/api/${route}/?$`).exec(url.pathname);
      if (!match || !(trigger.methods as string[]).includes(call.method)) continue;
      const key = url.searchParams.get('code') ?? call.headers?.['x-functions-key'];
      if (trigger.authLevel !== 'anonymous' && key !== this.functionKey)
        return { status: 401, headers: {}, body: Buffer.alloc(0) };
      const params = Object.fromEntries(Object.entries(match.groups ?? {}).filter(([, value]) => value !== undefined));
      const answer = (await this.invoke(name, httpPayload(call, params)))?.http as {
        statusCode: string;
        headers: HttpAnswer['headers'];
        body: TypedData;
      };
      return {
        status: Number(answer.statusCode),
        headers: answer.headers,
        body: Buffer.from(answer.body.bytes as Uint8Array),
      };
    }
    return { status: 404, headers: {}, body: Buffer.alloc(0) };
  }

  /** Invokes the blob functions for each blob that is new since the last call. Returns the number of invocations. */
  async deliverBlobs(store: Store): Promise<number> {
    let invocations = 0;
    for (const { name, trigger } of this.functions.filter(({ trigger }) => trigger.type === 'blobTrigger')) {
      const path = String(trigger.path);
      const pattern = new RegExp(`^${path.replace(/[.*+?^$()|[\]\\]/g, '\\$&').replace(/\{\w+\}/g, '.+')}$`, 's');
      for (const blob of await store.list(path.slice(0, path.indexOf('/')))) {
        const receipt = `${name} ${blob.path} ${blob.modified} ${blob.size}`;
        if (!pattern.test(blob.path) || this.#receipts.has(receipt)) continue;
        this.#receipts.add(receipt);
        const content = await store.read(blob.path);
        if (!content) continue;
        invocations++;
        await this.invoke(name, blobPayload(blob.path, content));
      }
    }
    return invocations;
  }

  /** Invokes a function, and retries a failure as its retry policy says. */
  async invoke(functionName: string, payload: Payload): Promise<TypedData | null | undefined> {
    const { retryOptions } = this.#find(functionName);
    const maxRetryCount = retryOptions?.maxRetryCount ?? 0;
    const limit = Math.min(maxRetryCount < 0 ? Number.POSITIVE_INFINITY : maxRetryCount, this.#options.maxRetries ?? 3);
    for (let retryCount = 0; ; retryCount++) {
      try {
        return await this.#invokeOnce(functionName, payload, retryOptions && { retryCount, maxRetryCount });
      } catch (error) {
        if (retryCount >= limit) throw error;
        this.#options.log?.(functionName, 'warning', `${messageOf(error)} Trying again.`);
        await setTimeout(Math.min(100 * 2 ** retryCount, 2000));
      }
    }
  }

  /** Runs the app's shutdown hooks. */
  async stop(): Promise<void> {
    for (const { name, callback } of this.#app.hooks) if (name === 'appTerminate') await callback({ hookData: {} });
  }

  async #invokeOnce(
    functionName: string,
    { data, triggerMetadata }: Payload,
    retryContext: unknown,
  ): Promise<TypedData | null | undefined> {
    const { trigger, bindings } = this.#find(functionName);
    const model = this.#app.model.getInvocationModel({
      invocationId: randomUUID(),
      metadata: { name: functionName, bindings },
      request: { inputData: [{ name: trigger.name, data }], triggerMetadata, retryContext },
      log: (level: string, _category: string, message: string) => this.#options.log?.(functionName, level, message),
    });
    const { context, inputs } = await model.getArguments();
    const result = await model.invokeFunction(context, inputs, this.#app.functions.get(functionName)?.handler);
    return (await model.getResponse(context, result)).returnValue;
  }

  #find(functionName: string): RegisteredFunction {
    const found = this.functions.find(({ name }) => name === functionName);
    if (!found) throw new Error(`The app has no function ${functionName}.`);
    return found;
  }
}
