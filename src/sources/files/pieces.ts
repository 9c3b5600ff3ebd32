import { ByteWindow, NEEDS_INPUT } from '../../shape/json/byte-window';
import { DocumentReader, type DocumentReaderOptions } from '../../shape/json/document-reader';
import type { Piece } from '../../shape/json/piece';

/** Cuts a stream of UTF-8 into pieces. They are yielded in lists, to keep `await` out of the caller's inner loop. */
export async function* streamPieces(
  text: AsyncIterable<Buffer> | Iterable<Buffer>,
  options: DocumentReaderOptions,
): AsyncIterable<Piece[]> {
  const input = new ByteWindow();
  const reading = new DocumentReader(input, options).pieces();
  const parts = (async function* () {
    yield* text;
  })();
  try {
    let pieces: Piece[] = [];
    for (const piece of reading) {
      if (piece !== NEEDS_INPUT) pieces.push(piece);
      // Yield a fast-path chunk at once: the reader cannot go on until the caller has decided how much of it to take.
      if (pieces.length >= 500 || (piece === NEEDS_INPUT ? pieces.length > 0 : piece.fastPathChunk)) {
        yield pieces;
        pieces = [];
      }
      if (piece !== NEEDS_INPUT) continue;
      const next = await parts.next();
      if (next.done) input.finish();
      else input.push(next.value);
    }
    yield pieces;
  } finally {
    await parts.return();
  }
}
