import type { Column } from '../../delta/columns';
import { messageOf } from '../../errors';
import type { Pipeline } from '../../pipeline/pipeline';
import { SYSTEM_COLUMNS } from '../../schema/columns';
import { Shaper } from '../../shape/shaper';
import type { EventBatch } from '../../sources/hub/event-batch';
import { shortened } from '../../text';
import { type EncodedPart, encodePart, type OriginColumns } from '../encode-part';
import { PART_BYTES } from '../write';
import { propertiesRejection } from './event-fields';

const EVENTS_AT_ONCE = 1024;

/**
 * Shapes and encodes a batch, one part at a time. It makes no storage call, so any failure here is caused by the
 * messages, and the event at fault can be quarantined.
 */
export class EventShaper {
  readonly #pipeline: Pipeline;
  readonly #batch: EventBatch;
  readonly #origin: OriginColumns;
  /** Events that go to quarantine unread, and why. */
  readonly refused = new Map<number, string>();

  constructor(pipeline: Pipeline, batch: EventBatch) {
    this.#pipeline = pipeline;
    this.#batch = batch;
    this.#origin = [
      { column: SYSTEM_COLUMNS.partition, value: batch.partition },
      { column: SYSTEM_COLUMNS.sequence, value: batch.sequences },
      { column: SYSTEM_COLUMNS.enqueuedAt, value: batch.enqueuedAt },
    ];
  }

  /** Takes as many of the events as make one part, and at least one. */
  shape(events: Int32Array, columns: readonly Column[], now: number): { taken: Int32Array; part: EncodedPart } {
    const reached = { count: 0 };
    try {
      const part = this.#encode(events, columns, now, reached);
      return { taken: events.subarray(0, reached.count), part };
    } catch {
      const taken = events.subarray(0, reached.count);
      const known = this.refused.size;
      for (const event of taken) this.#refuseIfFailing(event, columns, now);
      // Events that fail only together are taken fewer at a time.
      if (this.refused.size > known) return this.shape(events, columns, now);
      if (taken.length > 1) return this.shape(taken.subarray(0, taken.length >> 1), columns, now);
      return { taken, part: this.#encode(taken, columns, now) };
    }
  }

  #refuseIfFailing(event: number, columns: readonly Column[], now: number): void {
    try {
      this.#encode(Int32Array.of(event), columns, now);
    } catch (error) {
      if (this.refused.has(event)) throw error;
      const cause = shortened(messageOf(error), 300);
      const refusal = propertiesRejection(this.#batch.carried?.at(event));
      this.refused.set(event, refusal ?? `Silt failed on this message: ${cause}. Please report it.`);
    }
  }

  /** Sets `reached.count` to how many events were taken or, after an error, to how many may have caused it. */
  #encode(events: Int32Array, columns: readonly Column[], now: number, reached = { count: 0 }): EncodedPart {
    const { bodies, carried } = this.#batch;
    const shaper = new Shaper(this.#pipeline.shape);
    shaper.origins.reserve(events.length);
    while (reached.count < events.length && shaper.bytes < PART_BYTES) {
      const first = reached.count;
      const message = events[first] as number;
      const reason = this.refused.get(message);
      const some = events.subarray(first, first + (this.refused.size > 0 ? 1 : EVENTS_AT_ONCE));
      reached.count += some.length;
      if (reason === undefined) reached.count = first + shaper.addMessages(bodies, some, PART_BYTES);
      else shaper.rejects.push({ body: bodies[message], reason, form: 'message', message, index: 0 });
    }
    return encodePart(shaper, this.#origin, columns, this.#pipeline, now, carried);
  }
}
