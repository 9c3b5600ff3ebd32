import { app, type HttpRequest, type HttpResponseInit } from '@azure/functions';
import type { App } from '../src/app/app';
import type { JobAnswer, Jobs } from '../src/app/jobs';

/** The HTTP function that loads a landing folder as a job, and a timer that resumes unfinished jobs. */
export function registerIngest(silt: App): void {
  let loaded: Promise<Jobs> | undefined;
  const jobs = (): Promise<Jobs> => {
    loaded ??= import('../src/app/jobs').then((module) => new module.Jobs(silt));
    return loaded;
  };

  // One function both starts a job and reports on it, because the caller's function key is valid for only one function.
  app.http('ingest', {
    route: 'ingest/{pipeline}/{job?}',
    methods: ['POST', 'GET'],
    authLevel: 'function',
    async handler(request, context) {
      const { pipeline = '', job = '' } = request.params;
      if (request.method === 'GET') return respond(request, await (await jobs()).poll(job, context));
      const body = (await request.json().catch(() => undefined)) as { folder?: unknown } | undefined;
      return respond(
        request,
        await (await jobs()).start(pipeline, request.query.get('folder') ?? body?.folder, context),
      );
    },
  });
  app.timer('ingest_resume', {
    schedule: '30 */5 * * * *',
    handler: (_, context) => silt.onTimer(async () => (await jobs()).resume(context)),
  });
}

/** While a job runs, the answer is 202 with a `Location` header, which Data Factory and Fabric poll automatically. */
function respond(request: HttpRequest, { status, body, runningJob }: JobAnswer): HttpResponseInit {
  if (runningJob === undefined) return { status, jsonBody: body };
  const location = new URL(`/api/ingest/${request.params.pipeline}/${runningJob}`, request.url);
  const key = request.query.get('code');
  if (key) location.searchParams.set('code', key);
  return { status, jsonBody: body, headers: { location: location.href, 'retry-after': '10' } };
}
