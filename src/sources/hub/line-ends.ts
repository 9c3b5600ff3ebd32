const [LINE_FEED, RETURN] = [0x0a, 0x0d];

/** Regroups the chunks of a stream so that each ends with a line feed. */
export async function* wholeLines(parts: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let unfinished: Buffer[] = [];
  for await (const part of withLineFeeds(parts)) {
    const first = part.indexOf(LINE_FEED) + 1;
    const last = part.lastIndexOf(LINE_FEED) + 1;
    if (first > 0) {
      yield Buffer.concat([...unfinished, part.subarray(0, first)]);
      yield part.subarray(first, last);
      unfinished = [];
    }
    unfinished.push(part.subarray(last));
  }
  yield Buffer.concat([...unfinished, Buffer.from('\n')]);
}

/**
 * Turns CR line ends into line feeds. Only the first line end is checked, so ordinary text passes through unsearched.
 */
async function* withLineFeeds(parts: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let hasReturns: boolean | undefined;
  let endedInReturn = false;
  for await (const part of parts) {
    hasReturns ??= endsLineWithReturn(part);
    if (!hasReturns) yield part;
    else if (part.length > 0) {
      // A CR LF that straddles two chunks is one line end.
      const text = part.toString('latin1', endedInReturn && part[0] === LINE_FEED ? 1 : 0);
      endedInReturn = part.at(-1) === RETURN;
      yield Buffer.from(text.replace(/\r\n?/g, '\n'), 'latin1');
    }
  }
}

/** Undefined if no line ends in this part. */
function endsLineWithReturn(part: Buffer): boolean | undefined {
  const feed = part.indexOf(LINE_FEED);
  if (feed < 0) return part.includes(RETURN) ? true : undefined;
  return part.subarray(0, Math.max(0, feed - 1)).includes(RETURN);
}
