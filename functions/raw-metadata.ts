import { isReadRaw, type RawMetadata } from '../src/sources/hub/raw-metadata';
import { areBuffers } from '../src/sources/hub/trigger-metadata';

/** The slice of `@azure/functions-core`, the module that the Node worker provides, which is used here. */
interface Core {
  getProgrammingModel(): Model;
  setProgrammingModel(model: Model): void;
}

interface Model {
  getInvocationModel(call: Call): Invocation;
}

interface Call {
  request?: {
    triggerMetadata?: RawMetadata;
    inputData?: { data?: { collectionBytes?: { bytes?: unknown } | null } | null }[];
  };
}

interface Invocation {
  getArguments(): Promise<{ context: object; inputs: unknown[] }>;
}

const byContext = new WeakMap<object, RawMetadata>();

/** Undefined if the worker or the library no longer lets it be seen. */
export function rawMetadataOf(context: object): RawMetadata | undefined {
  return byContext.get(context);
}

/**
 * Wraps the library's programming model, to see each invocation's metadata before the library converts it, and to
 * spare its copy of a batch's bodies.
 * The library sets its model with the first function, so call this after one is registered.
 */
export function keepRawMetadata(): void {
  try {
    const core = require('@azure/functions-core') as Core;
    const model = core.getProgrammingModel();
    if (typeof model.getInvocationModel !== 'function') return;
    core.setProgrammingModel(
      overriding(model, {
        getInvocationModel: (call) => noting(withoutCopies(model, call), call.request?.triggerMetadata),
      }),
    );
  } catch {
    // The library's own model stays, and each batch that has properties warns of it.
  }
}

/**
 * The library would copy every body, and the worker keeps the originals until the invocation ends. It would also parse and
 * re-case each event's metadata, which takes longer than storing the event.
 */
function withoutCopies(model: Model, call: Call): Invocation {
  const [input, ...others] = call.request?.inputData ?? [];
  const bodies = input?.data?.collectionBytes?.bytes;
  const views = others.length === 0 && Array.isArray(bodies) ? asBuffers(bodies) : undefined;
  if (!views) return model.getInvocationModel(call);
  const inputData = [{ ...input, data: { collectionBytes: { bytes: [] } } }];
  const lists = Object.entries(call.request?.triggerMetadata ?? {});
  const triggerMetadata = Object.fromEntries(lists.filter(([name, data]) => !isReadRaw(name, data)));
  const request = { ...call.request, inputData, triggerMetadata };
  const invocation = model.getInvocationModel(overriding(call, { request }));
  return overriding(invocation, {
    async getArguments() {
      return { ...(await invocation.getArguments()), inputs: [views] };
    },
  });
}

function asBuffers(bodies: unknown[]): Buffer[] | undefined {
  if (areBuffers(bodies)) return bodies;
  if (!bodies.every((body) => body instanceof Uint8Array)) return undefined;
  return bodies.map((body) => Buffer.from(body.buffer, body.byteOffset, body.length));
}

function noting(invocation: Invocation, raw: RawMetadata | undefined): Invocation {
  if (!raw) return invocation;
  return overriding(invocation, {
    async getArguments() {
      const given = await invocation.getArguments();
      if (given?.context instanceof Object) byContext.set(given.context, raw);
      return given;
    },
  });
}

/** Every other member is passed on, including those that a later library adds. */
function overriding<T extends object>(original: T, overrides: T): T {
  return new Proxy(overrides, {
    get(_, key) {
      if (Object.hasOwn(overrides, key)) return Reflect.get(overrides, key);
      const value: unknown = Reflect.get(original, key);
      // The library's methods use private fields, which a proxy does not have.
      return typeof value === 'function' ? value.bind(original) : value;
    },
  });
}
