import { isReadRaw, type RawMetadata } from '../src/sources/hub/raw-metadata';

// `@azure/functions` changes an event's properties before a handler sees them: it re-cases names and rounds large
// numbers. This file gives the Event Hubs function the host's original values instead.

/** The part of `@azure/functions-core` that is used here. The Node worker provides that module at run time. */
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

const metadataByContext = new WeakMap<object, RawMetadata>();

/** An invocation's trigger metadata as the host sent it. Undefined if the worker or the library hides it. */
export function rawMetadataOf(context: object): RawMetadata | undefined {
  return metadataByContext.get(context);
}

/**
 * Wraps the library's programming model. The wrapper sees each invocation's metadata before the library converts it,
 * and stops the library from copying a batch's bodies.
 * The library sets its model when the first function is registered, so call this after that.
 */
export function keepRawMetadata(): void {
  try {
    const core = require('@azure/functions-core') as Core;
    const model = core.getProgrammingModel();
    if (typeof model.getInvocationModel !== 'function') return;
    core.setProgrammingModel(
      withOverrides(model, {
        getInvocationModel: (call) => rememberingMetadata(withoutCopies(model, call), call.request?.triggerMetadata),
      }),
    );
  } catch {
    // The library's own model stays in use. Each batch whose events have properties then gives a warning.
  }
}

/**
 * Hides the bodies and the per-event metadata from the library. It would copy every body, while the worker keeps the
 * originals too. It would also parse and re-case each event's metadata, which takes longer than storing the event.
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
  const invocation = model.getInvocationModel(withOverrides(call, { request }));
  return withOverrides(invocation, {
    async getArguments() {
      return { ...(await invocation.getArguments()), inputs: [views] };
    },
  });
}

function asBuffers(bodies: unknown[]): Buffer[] | undefined {
  // One decoder made them all.
  if (Buffer.isBuffer(bodies[0])) return bodies as Buffer[];
  if (!bodies.every((body) => body instanceof Uint8Array)) return undefined;
  return bodies.map((body) => Buffer.from(body.buffer, body.byteOffset, body.length));
}

function rememberingMetadata(invocation: Invocation, raw: RawMetadata | undefined): Invocation {
  if (!raw) return invocation;
  return withOverrides(invocation, {
    async getArguments() {
      const args = await invocation.getArguments();
      if (args?.context instanceof Object) metadataByContext.set(args.context, raw);
      return args;
    },
  });
}

/** A proxy for `original` with some members replaced. All others pass through, even those that a later library adds. */
function withOverrides<T extends object>(original: T, overrides: T): T {
  return new Proxy(overrides, {
    get(_, key) {
      if (Object.hasOwn(overrides, key)) return Reflect.get(overrides, key);
      const value: unknown = Reflect.get(original, key);
      // The library's methods use private fields, which a proxy does not have.
      return typeof value === 'function' ? value.bind(original) : value;
    },
  });
}
