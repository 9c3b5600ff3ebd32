// What one JavaScript thread can do at best with JSON.parse: read a recording and its bodies, and keep nothing.
import { openSync, readSync } from 'node:fs';

const file = openSync(process.argv[2]);
const buffer = Buffer.alloc(1 << 20);
let [records, held] = [0, 0];
const read = () => readSync(file, buffer, held, buffer.length - held);
for (let size = read(); size > 0; size = read()) {
  const end = buffer.lastIndexOf(0x0a, held + size - 1);
  for (const line of buffer.toString('utf8', 0, end).split('\n')) records += JSON.parse(JSON.parse(line).body).length;
  held = buffer.copy(buffer, 0, end + 1, held + size);
}
console.log(records);
