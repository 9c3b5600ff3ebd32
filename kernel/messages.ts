/** Reads many small messages in one call. `src/shape/fast-path/loaded-messages.ts` lays them out. */

import { readMessage, setTakesRecords } from './document';
import { decode, textEnd } from './encoding';
import { setRow } from './record';

let textBytes = 0;

/**
 * Reads messages until one needs JavaScript, or until their text has reached `mostBytes`. Returns how many it read.
 * `starts` has their addresses, and one more for the end. Each message ends with a zero byte. The number of rows of
 * each is written to `rowCounts`.
 */
export function readMessages(starts: i32, count: i32, firstRow: i32, rowCounts: i32, mostBytes: i32): i32 {
  setTakesRecords(false);
  textBytes = 0;
  let done = 0;
  for (; done < count && textBytes < mostBytes; done++) {
    const start = decode(load<i32>(starts + 4 * done), load<i32>(starts + 4 * done, 4) - 1);
    const length = textEnd - start;
    const rows = start === 0 ? 0 : readMessage(start, length, firstRow);
    if (rows === 0) break;
    store<i32>(rowCounts + 4 * done, rows);
    firstRow += rows;
    textBytes += length;
  }
  setTakesRecords(true);
  setRow(firstRow);
  return done;
}

/** The size of the text that `readMessages` last read, once decoded. */
export function lastTextBytes(): i32 {
  return textBytes;
}

/**
 * Lists where each row of some messages came from. `numbers` has each message's number, and `rowCounts` its rows. A
 * row's message is written to `messages`, and its index in that message to `indexes`, as a double.
 */
export function listOrigins(numbers: i32, rowCounts: i32, count: i32, messages: i32, indexes: i32): void {
  let row = 0;
  for (let message = 0; message < count; message++) {
    for (let index = 0; index < load<i32>(rowCounts + 4 * message); index++, row++) {
      store<i32>(messages + 4 * row, load<i32>(numbers + 4 * message));
      store<f64>(indexes + 8 * row, f64(index));
    }
  }
}
