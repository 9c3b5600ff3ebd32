import { app } from '@azure/functions';
import type { App } from '../src/app/app';

export function registerStatus(silt: App): void {
  app.http('status', {
    route: 'status/{format?}',
    methods: ['GET'],
    authLevel: 'function',
    handler: async (request) => (await import('../src/app/status')).answerStatus(silt, request.params.format),
  });
}
