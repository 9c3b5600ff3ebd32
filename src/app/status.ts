import { SiltError } from '../errors';
import { PAGE_HEADERS, renderPage } from '../monitor/page/page';
import { readStatus, type Status } from '../monitor/status';
import type { App } from './app';

interface StatusResponse {
  status: number;
  headers: Record<string, string>;
  body: string;
}

/** The status page, or with the format `json` its figures. */
export async function answerStatus(app: App, format: string | undefined): Promise<StatusResponse> {
  const headers = {
    'content-type': 'application/json',
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  };
  if (format && format !== 'json')
    return { status: 404, headers, body: JSON.stringify({ error: 'Use /api/status or /api/status/json.' }) };
  let status = 503;
  let found: Status = { at: new Date().toISOString(), pipelines: [], notices: [] };
  try {
    found = await readStatus(await app.lake(), app.monitor, app.settings.pipelines);
    status = 200;
  } catch (error) {
    if (!(error instanceof SiltError)) throw error;
    found.notices.push(error.message);
  }
  return format
    ? { status, headers, body: JSON.stringify(found) }
    : { status, headers: { ...headers, ...PAGE_HEADERS }, body: renderPage(found) };
}
