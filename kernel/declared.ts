import {
  BOUNDED,
  CHECKED,
  NULL,
  NULLABLE,
  SPELLED,
  TAG_BITS,
  TO_DOUBLE,
  TO_LONG,
  TO_STRING,
} from '../src/kernel/codes';
import { cell, fits } from './convert';
import { accepts } from './host';
import { byteAt } from './memory';
import { tenTo } from './numbers';
import { addChild, append, findChild, noteCell, Place, placeAt } from './place';
import { content, head } from './tokens';

/** A declared schema's checks of one value. What is not plainly right is shown to the validator. */

/** So many of the values that the validator has accepted are not shown to it again. That covers most enums. */
const MOST_REMEMBERED = 64;
const LONGEST_REMEMBERED = 256;

/** Adds the last token, which lay between two addresses. False if it breaks the schema. */
export function addDeclared(place: Place, row: i32, start: i32, end: i32): bool {
  const flags = place.flags;
  if (head === NULL) return (flags & NULLABLE) !== 0;
  const conversion = place.conversion;
  const doesFit = fits(head, content, conversion);
  const sink = placeAt(place.sink);
  const value = append(sink, row);
  if (doesFit && (head & ((1 << TAG_BITS) - 1)) <= SPELLED && (conversion & 15) !== TO_STRING)
    noteCell(sink, value, cell);
  if (doesFit && (flags & CHECKED) === 0 && ((flags & BOUNDED) === 0 || isWithin(place))) return true;
  return isAccepted(place, value, start, end - start);
}

function isWithin(place: Place): bool {
  const size = sizeOfCell(place.conversion);
  return size >= place.least && size <= place.most;
}

/** As the validator sees it: a number's nearest double, or a text's characters. NaN if that is in doubt. */
function sizeOfCell(conversion: i32): f64 {
  const target = conversion & 15;
  if (target === TO_DOUBLE) return reinterpret<f64>(cell);
  if (target === TO_LONG) return f64(cell);
  if (target === TO_STRING) return characters(i32(content), head >>> TAG_BITS);
  const scale = (conversion >> 6) & 63;
  return scale <= 22 && abs(cell) <= 9007199254740992 ? f64(cell) / tenTo(scale) : NaN;
}

function characters(start: i32, length: i32): i32 {
  let count = 0;
  for (let at = start; at < start + length; at++) count += i32((byteAt(at) & 0xc0) !== 0x80);
  return count;
}

function isAccepted(place: Place, value: i32, token: i32, length: i32): bool {
  const address = changetype<i32>(place);
  if (findChild(address, token, length) !== 0) return true;
  if (!accepts(address, value)) return false;
  if (length <= LONGEST_REMEMBERED && place.remembered++ < MOST_REMEMBERED) addChild(address, token, length);
  return true;
}
