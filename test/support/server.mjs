import { once } from 'node:events';
import { createServer } from 'node:http';

/** An HTTP server on loopback for one test. `answer(url, request, response)` gives `{ status, headers, body }`, or nothing to stay silent. */
export async function serve(t, answer) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const url = new URL(request.url, 'http://127.0.0.1');
    requests.push({ url, headers: request.headers });
    const given = await answer(url, request, response);
    if (given) response.writeHead(given.status ?? 200, given.headers).end(JSON.stringify(given.body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return { origin: `http://127.0.0.1:${server.address().port}`, requests };
}
