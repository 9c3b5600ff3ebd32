import type { Column } from '../delta/columns';
import { messageOf } from '../errors';
import type { Pipeline } from '../pipeline/pipeline';
import { OWN } from '../schema/columns';
import { Shaper } from '../shape/shaper';
import type { EventBatch } from '../sources/hub/event-batch';
import { shortened } from '../text';
import { type EncodedPart, encodePart, type Origin } from './encode-part';
import { refusalOf } from './event-fields';
import { PART_BYTES } from './write';

/** Shapes and encodes the first events of a batch. It calls no store, so whatever fails here is the messages' doing. */
export class EventShaping {
  readonly #pipeline: Pipeline;
  readonly #batch: EventBatch;
  readonly #origin: Origin;
  /** Events that go to quarantine unread, and why. */
  readonly refused = new Map<number, string>();

  constructor(pipeline: Pipeline, batch: EventBatch) {
    this.#pipeline = pipeline;
    this.#batch = batch;
    this.#origin = [
      { column: OWN.partition, value: batch.partition },
      { column: OWN.sequence, value: new Float64Array(batch.sequences) },
      { column: OWN.enqueuedAt, value: new Float64Array(batch.enqueuedAt) },
    ];
  }

  /** Takes as many of the events as make one part, and at least one. */
  shape(events: readonly number[], columns: readonly Column[], now: number): { taken: number[]; part: EncodedPart } {
    const taken: number[] = [];
    try {
      return { taken, part: this.#encode(events, taken, columns, now) };
    } catch {
      const known = this.refused.size;
      for (const event of taken) this.#refuseIfFailing(event, columns, now);
      // Events that fail only together are taken fewer at a time.
      if (this.refused.size > known) return this.shape(events, columns, now);
      if (taken.length > 1) return this.shape(taken.slice(0, taken.length >> 1), columns, now);
      return { taken, part: this.#encode(taken, [], columns, now) };
    }
  }

  #refuseIfFailing(event: number, columns: readonly Column[], now: number): void {
    try {
      this.#encode([event], [], columns, now);
    } catch (error) {
      if (this.refused.has(event)) throw error;
      const cause = shortened(messageOf(error), 300);
      const refusal = refusalOf(this.#batch.carried?.at(event));
      this.refused.set(event, refusal ?? `Silt failed on this message: ${cause}. Please report it.`);
    }
  }

  #encode(events: readonly number[], taken: number[], columns: readonly Column[], now: number): EncodedPart {
    const shaper = new Shaper(this.#pipeline.shape);
    this.#fill(shaper, events, taken);
    return encodePart(shaper, this.#origin, columns, this.#pipeline, now, this.#batch.carried);
  }

  /** Apart from what follows it, which V8 would compile anew with this loop for every batch. */
  #fill(shaper: Shaper, events: readonly number[], taken: number[]): void {
    for (const event of events) {
      const body = this.#batch.bodies[event] as Buffer;
      const reason = this.refused.size > 0 ? this.refused.get(event) : undefined;
      taken.push(event);
      if (reason === undefined) shaper.addMessage(body, event);
      else shaper.rejects.push({ body, reason, form: 'message', message: event, index: 0 });
      if (shaper.bytes >= PART_BYTES) break;
    }
  }
}
