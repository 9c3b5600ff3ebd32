import { readFileSync } from 'node:fs';
import Module from 'node:module';
import { dirname, join, sep } from 'node:path';
import type { Settings } from '../storage/account';

// A stand-in for `@azure/functions-core`, the module that the Node worker provides at run time. It has only the parts
// that `@azure/functions` and the app use.

export interface FunctionBinding {
  type: string;
  direction: 'in' | 'out';
  [option: string]: unknown;
}

export interface FunctionMetadata {
  name: string;
  bindings: Record<string, FunctionBinding>;
  retryOptions?: { maxRetryCount: number; minimumInterval?: { seconds: number } };
}

/** A value as the host sends it over gRPC. */
export type TypedData = Record<string, unknown>;

interface InvocationModel {
  getArguments(): Promise<{ context: unknown; inputs: unknown[] }>;
  invokeFunction(context: unknown, inputs: unknown[], handler: unknown): Promise<unknown>;
  getResponse(context: unknown, result: unknown): Promise<{ returnValue?: TypedData | null }>;
}

export interface LoadedApp {
  model: { getInvocationModel(context: unknown): InvocationModel };
  functions: Map<string, { metadata: FunctionMetadata; handler: unknown }>;
  hooks: { name: string; callback: (context: unknown) => unknown }[];
}

/** Loads the entry point that `package.json` names, as the worker would, and returns what it registered. */
export function loadApp(root: string, settings: Settings): LoadedApp {
  const app: Partial<LoadedApp> & Omit<LoadedApp, 'model'> = { functions: new Map(), hooks: [] };
  const core = {
    getProgrammingModel: () => app.model,
    setProgrammingModel: (model: LoadedApp['model']) => {
      app.model = model;
    },
    registerFunction: (metadata: FunctionMetadata, handler: unknown) =>
      app.functions.set(metadata.name, { metadata, handler }),
    registerHook: (name: string, callback: (context: unknown) => unknown) => app.hooks.push({ name, callback }),
    log: () => undefined,
  };

  const entry = join(root, JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).main);
  const load = Module.createRequire(entry);
  // The library and the app register themselves as they load. Clear both from the cache, so that a second app can too.
  const library = load.resolve('@azure/functions');
  for (const file of Object.keys(load.cache))
    if (file === library || file.startsWith(dirname(entry) + sep)) delete load.cache[file];

  const { require: realRequire } = Module.prototype;
  const { env: realEnvironment } = process;
  Module.prototype.require = new Proxy(realRequire, {
    apply: (target, self, [name]: [string]) =>
      name === '@azure/functions-core' ? core : Reflect.apply(target, self, [name]),
  });
  process.env = { ...settings };
  try {
    load(entry);
  } finally {
    Module.prototype.require = realRequire;
    process.env = realEnvironment;
  }
  return app as LoadedApp;
}
