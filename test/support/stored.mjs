import { Kernel } from '../../dist/src/kernel/kernel.js';
import { cellAt, packCells } from '../../dist/src/parquet/cells.js';
import { parquetType } from '../../dist/src/parquet/types.js';
import { bindFields } from '../../dist/src/schema/bind.js';
import { isSibling, pathOf } from '../../dist/src/schema/columns.js';

/** All that a shaper's rows would store. The order of columns is left out, since JavaScript puts keys such as "7" first. */
export function stored(shaper, schema, { bind }, fields = shaper.fields()) {
  const cells = {};
  for (const filled of bindFields(fields, shaper.count, schema, bind)) {
    const { storage } = parquetType(filled.column.type);
    const spare = Kernel.borrow();
    const packed = packCells(filled.packed?.kernel ?? spare, filled, storage);
    const key = `${pathOf(filled.column)} ${filled.column.type} ${isSibling(filled.column)}`;
    cells[key] = Array.from({ length: packed.count }, (_, at) => [packed.rowAt(at), cellAt(packed, at, storage)]);
    spare.giveBack();
  }
  const { count, rejects, empty } = shaper;
  const { messages, indexes } = shaper.origins;
  const unkept = String(shaper.unkept).split(', ').sort();
  shaper.close();
  return { cells, count, messages, indexes, rejects, empty, unkept };
}
