import { test } from 'node:test';
import { assertSchedulesHold } from './schedule.mjs';

// In two files, which run side by side.
test('every event ends exactly once in schedules 1 to 150', () => assertSchedulesHold(1, 150));
