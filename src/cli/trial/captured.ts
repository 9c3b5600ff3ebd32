import type { Finding } from '../../findings/finding';
import { isAvroContainer } from '../../shape/encoding';
import type { FileInput } from '../../sources/files/files';
import { capturePathParser } from '../../sources/hub/capture-names';
import type { Delivery } from '../../sources/hub/recording';

/** The first events of a sample, if it is a file of Event Hubs Capture. */
export async function capturedSample(
  input: FileInput,
  most: number,
  onUnreadable: (failure: Finding) => void,
): Promise<{ deliveries: Delivery[]; isPartial: boolean } | undefined> {
  if (!(await isCaptured(input))) return undefined;
  const { Capture } = await import('../../sources/hub/capture');
  // A trial keeps nothing, so any partition will do where the file's name does not give one.
  const partition = capturePathParser(undefined)(input.name)?.partition ?? '0';
  const capture = new Capture([{ path: input.name, open: () => input.open() }], { partition });
  const deliveries: Delivery[] = [];
  for await (const delivery of capture.deliveries(most, onUnreadable)) {
    if (deliveries.length > 0) return { deliveries, isPartial: true };
    deliveries.push(delivery);
  }
  return { deliveries, isPartial: false };
}

/** An Avro container starts with its schema as JSON text, and Capture's schema has these two fields. */
async function isCaptured(input: FileInput): Promise<boolean> {
  for await (const head of input.open()) {
    return isAvroContainer(head) && ['"SequenceNumber"', '"EnqueuedTimeUtc"'].every((name) => head.includes(name));
  }
  return false;
}
