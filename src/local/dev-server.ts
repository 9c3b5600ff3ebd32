import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { errorCode, messageOf, UsageError } from '../errors';
import { type Json, member, parseJson } from '../shape/json/values';
import type { SentEvent } from '../sources/hub/event-batch';
import { propertiesIn } from '../sources/hub/event-properties';
import type { HttpAnswer } from './host';
import type { HttpCall } from './payloads';

export interface DevHandlers {
  request(call: HttpCall): Promise<HttpAnswer>;
  events(pipeline: string, events: SentEvent[]): Promise<void>;
}

/** Serves the app's HTTP functions on loopback, and takes events at `POST /events/PIPELINE`. Gives the port. */
export async function serveDev(port: number, handlers: DevHandlers): Promise<number> {
  const server = createServer((request, response) => {
    answer(request, handlers)
      .catch((error: unknown) => textAnswer(error instanceof UsageError ? 404 : 500, messageOf(error)))
      .then(({ status, headers, body }) => response.writeHead(status, headers).end(body));
  });
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
  } catch (error) {
    throw new UsageError(`Cannot listen on port ${port} (${errorCode(error)}). Give another with --port.`);
  }
  return (server.address() as AddressInfo).port;
}

async function answer(request: IncomingMessage, handlers: DevHandlers): Promise<HttpAnswer> {
  const { method = 'GET', headers } = request;
  // A web page in the user's browser can reach loopback too. Checking the host name blocks DNS rebinding, and a page on
  // another origin cannot send the JSON content type that events need.
  if (!/^(127\.0\.0\.1|localhost)(:\d+)?$/.test(headers.host ?? ''))
    return textAnswer(403, 'Use the address 127.0.0.1.');
  const url = new URL(request.url ?? '/', `http://${headers.host}`);
  const body = await buffer(request);
  const pipeline = /^\/events\/([\w-]*)$/.exec(url.pathname)?.[1];
  if (pipeline === undefined || method !== 'POST') {
    const appAnswer = await handlers.request({
      method,
      url: url.href,
      headers: headers as Record<string, string>,
      body: body.length > 0 ? body : undefined,
    });
    return appAnswer.body.length > 0
      ? appAnswer
      : textAnswer(appAnswer.status, 'Open the status address that silt dev printed, with its code.');
  }
  const events = headers['content-type'] === 'application/json' ? parseEvents(body) : undefined;
  if (!events) return textAnswer(400, 'Send events with silt send.');
  await handlers.events(pipeline, events);
  return textAnswer(200, 'Stored.');
}

function parseEvents(body: Buffer): SentEvent[] | undefined {
  try {
    return (parseJson(body.toString()) as Json[]).map((item) => ({
      // An event without properties may be just its body, as a base64 string.
      body: Buffer.from((member(item, 'bodyBase64') ?? item) as string, 'base64'),
      carried: propertiesIn(item),
    }));
  } catch {
    return undefined;
  }
}

function textAnswer(status: number, text: string): HttpAnswer {
  return { status, headers: { 'content-type': 'text/plain; charset=utf-8' }, body: Buffer.from(text) };
}
