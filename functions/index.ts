import { App } from '../src/app/app';
import { registerCatchUp } from './catch-up';
import { registerEvents } from './events';
import { registerPromote } from './promote';

const silt = new App(process.env);

for (const pipeline of silt.settings.pipelines) registerEvents(silt, pipeline);
registerPromote(silt);
registerCatchUp(silt);
