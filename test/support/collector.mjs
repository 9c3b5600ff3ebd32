import { once } from 'node:events';
import { createServer } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { generate } from 'selfsigned';

const KEY = 'InstrumentationKey=11111111-2222-4333-8444-555555555555';

/** A stand-in for Application Insights. The SDK sends over TLS only. */
export async function startCollector(t) {
  const extensions = [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }];
  const { private: key, cert } = await generate([{ name: 'commonName', value: 'collector' }], {
    algorithm: 'sha256',
    extensions,
  });
  const envelopes = [];
  const server = createServer({ key, cert }, async (request, response) => {
    const body = await buffer(request);
    const received = JSON.parse(request.headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body);
    envelopes.push(...received);
    response
      .setHeader('content-type', 'application/json')
      .end(JSON.stringify({ itemsReceived: received.length, itemsAccepted: received.length, errors: [] }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return { envelopes, cert, connectionString: `${KEY};IngestionEndpoint=https://127.0.0.1:${server.address().port}` };
}
