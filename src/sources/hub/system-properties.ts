import { isLatin1, Kernel } from '../../kernel/kernel';

/**
 * Matches a key in the host's JSON of system properties that is not part of the position. Most batches have none, and
 * need no parsing.
 */
export const MORE_THAN_POSITION =
  /[{,]\s*"(?!(?:x-opt-(?:sequence-number(?:-epoch)?|offset|enqueued-time)|SequenceNumber|Offset(?:String)?|EnqueuedTimeUtc)"|PartitionKey":\s*null)/;

/** The list is often longer than the events' bodies. A piece of this size stays in the processor's cache. */
const PIECE_LENGTH = 64 << 10;

/**
 * True if the list's last item holds only a position, and every other item differs from the last only in its digits.
 * That is much quicker than searching with `MORE_THAN_POSITION`. After false, the list must be read to know.
 */
export function holdsOnlyPositions(list: string): boolean {
  const last = list.slice(list.lastIndexOf('{'), list.lastIndexOf('}') + 1);
  if (last === '' || MORE_THAN_POSITION.test(last) || !isLatin1(list)) return false;
  const kernel = Kernel.borrow();
  const pattern = kernel.write(last);
  kernel.call.setPattern(pattern.start, pattern.length);
  const start = kernel.call.allocate(PIECE_LENGTH + 1);
  const { bytes } = kernel;
  let offset = 0;
  let passed = 0;
  do {
    const length = bytes.write(list.slice(offset, offset + PIECE_LENGTH), start, 'latin1');
    bytes[start + length] = 0;
    passed = kernel.call.pastAlikeItems(start) - start;
    offset += passed;
  } while (passed > 0 && list[offset] === ',');
  kernel.giveBack();
  return offset === list.length - 1;
}
