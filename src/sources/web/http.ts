import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, messageOf, SiltError } from '../../errors';
import { spool } from '../files/files';
import { InputError } from '../files/text-stream';

export interface RequestRules {
  /** A secret header, which is sent only to this origin. */
  token?: { origin: string; header: string; value: string };
  /** How long a request may stay silent. */
  timeoutMs: number;
  /** The wait before the first retry. It doubles with each try. */
  retryMs: number;
}

export interface ResponseHead {
  /** The final URL, after redirects. */
  url: URL;
  headers: Headers;
}

const MAX_TRIES = 6;
const MAX_REDIRECTS = 10;
const LONGEST_WAIT_MS = 300_000;

/** A URL that is safe to show and store. The query and the user name are dropped, since they can hold secrets. */
export function redactedUrl(url: URL): string {
  return url.origin + url.pathname;
}

export class NotFound extends InputError {}

class TransientFailure extends Error {
  readonly waitMs: number | undefined;

  constructor(message: string, waitMs?: number) {
    super(message);
    this.waitMs = waitMs;
  }
}

/** Saves a URL's content to a file. Time-outs, broken connections, 429 and 5xx are tried again. */
export async function download(url: URL, file: string, rules: RequestRules): Promise<ResponseHead> {
  for (let tries = 1; ; tries++) {
    try {
      return await downloadOnce(url, file, rules);
    } catch (error) {
      if (error instanceof SiltError) throw error;
      const askedMs = error instanceof TransientFailure ? error.waitMs : undefined;
      const waitMs = askedMs ?? rules.retryMs * 2 ** (tries - 1);
      const reason = shownReason(error);
      if (waitMs > LONGEST_WAIT_MS) {
        throw new InputError(
          `${redactedUrl(url)} ${reason}, and asks for a wait of ${waitMs / 1000} s. Run again then.`,
        );
      }
      if (tries === MAX_TRIES) {
        throw new InputError(
          `${redactedUrl(url)} ${reason}, ${tries} times over. Nothing was stored. Run again later.`,
        );
      }
      await sleep(waitMs);
    }
  }
}

function shownReason(error: unknown): string {
  if (error instanceof TransientFailure) return messageOf(error);
  // Show only the error's code, because the message of a failed fetch can quote the URL or a header.
  const code = errorCode((error as Error).cause) ?? errorCode(error) ?? 'no connection';
  return `failed (${code})`;
}

async function downloadOnce(first: URL, file: string, { token, timeoutMs }: RequestRules): Promise<ResponseHead> {
  const control = new AbortController();
  const giveUp = (): void => control.abort(new TransientFailure(`was silent for ${timeoutMs / 1000} s`));
  const silence = setTimeout(giveUp, timeoutMs);
  try {
    let url = first;
    // Redirects are followed by hand, because fetch would send a custom token header on to another origin.
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      if (!/^https?:$/.test(url.protocol) || url.username) {
        throw new InputError(`${redactedUrl(url)} must be http or https, with no user name. Use "token".`);
      }
      const headers = {
        accept: 'application/json',
        ...(token?.origin === url.origin && { [token.header]: token.value }),
      };
      const response = await fetch(url, { headers, redirect: 'manual', signal: control.signal });
      if (response.ok) {
        await spool(partsOf(response, silence), file);
        return { url, headers: response.headers };
      }
      await response.body?.cancel();
      url = redirectTarget(url, response);
    }
    throw new InputError(`${redactedUrl(first)} redirects more than ${MAX_REDIRECTS} times. Check the URL.`);
  } finally {
    clearTimeout(silence);
  }
}

/** Where a redirect leads. Throws for any other unsuccessful response. */
function redirectTarget(url: URL, { status, headers }: Response): URL {
  const isTransient = status === 408 || status === 429 || status >= 500;
  if (isTransient) throw new TransientFailure(`answered HTTP ${status}`, retryAfter(headers));
  const location = headers.get('location');
  if (status >= 400 || !location || !URL.canParse(location, url.href)) {
    const suspect = status === 401 || status === 403 ? 'token' : 'URL';
    const Failure = status === 404 ? NotFound : InputError;
    throw new Failure(`${redactedUrl(url)} answered HTTP ${status}. Nothing was stored. Check the ${suspect}.`);
  }
  return new URL(location, url);
}

async function* partsOf({ body }: Response, silence: NodeJS.Timeout): AsyncIterable<Buffer> {
  for await (const part of body ?? []) {
    silence.refresh();
    yield Buffer.from(part);
  }
}

/**
 * The wait in milliseconds. The header holds seconds or a date: https://www.rfc-editor.org/rfc/rfc9110#section-10.2.3
 */
function retryAfter(headers: Headers): number | undefined {
  const value = headers.get('retry-after') ?? '';
  const waitMs = /^\d+(\.\d+)?$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return Number.isNaN(waitMs) ? undefined : Math.max(0, waitMs);
}
