import { ByteWindow, MORE } from '../../shape/json/byte-window';
import { type SplitOptions, Splitter } from '../../shape/json/document-reader';
import type { Piece } from '../../shape/json/piece';

/** Cuts a stream of UTF-8 into pieces. They are yielded in lists, to keep `await` out of the caller's inner loop. */
export async function* streamPieces(
  text: AsyncIterable<Buffer> | Iterable<Buffer>,
  options: SplitOptions,
): AsyncIterable<Piece[]> {
  const input = new ByteWindow();
  const reading = new Splitter(input, options).pieces();
  const parts = (async function* () {
    yield* text;
  })();
  try {
    let pieces: Piece[] = [];
    for (const piece of reading) {
      if (piece !== MORE) pieces.push(piece);
      // Yield a fast-path chunk at once: the reader cannot go on until the caller has decided how much of it to take.
      if (pieces.length >= 500 || (piece === MORE ? pieces.length > 0 : piece.offer)) {
        yield pieces;
        pieces = [];
      }
      if (piece !== MORE) continue;
      const next = await parts.next();
      if (next.done) input.finish();
      else input.push(next.value);
    }
    yield pieces;
  } finally {
    await parts.return();
  }
}
