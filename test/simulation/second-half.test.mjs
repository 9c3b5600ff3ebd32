import { test } from 'node:test';
import { assertSchedulesHold } from './schedule.mjs';

// In two files, which run side by side.
test('every event ends exactly once in schedules 151 to 300', () => assertSchedulesHold(151, 150));
