import { Rejection } from '../../errors';
import { type ByteWindow, NEEDS_INPUT, type Parser } from '../json/byte-window';
import type { Piece } from '../json/piece';
import type { Json } from '../json/values';
import { type AvroDatum, avroBlocks } from './decode';

/** A piece for each block of a container. `pick` gives the records of a document. */
export function* avroPieces(input: ByteWindow, pick: (document: Json) => Json[]): Parser<void, Piece> {
  const partOf = ({ value, bytes, reason, asContainer }: AvroDatum, start: number, end: number): Piece => {
    try {
      if (reason) throw new Rejection(reason);
      return { start, end, bytes, records: pick(value as Json), asMessage: asContainer };
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      return { start, end, bytes: asContainer(), reason: error.message };
    }
  };
  for (const block of avroBlocks(input, false)) {
    if (block === NEEDS_INPUT || !block.data) yield block;
    else {
      const { start, end, data } = block;
      yield { start, end, records: [], parts: data.map((datum) => partOf(datum, start, end)) };
    }
  }
}
