// For gold tables of session windows from 0.1.0. That release did not record the length of its longest session.

/**
 * The longest session before this step, in milliseconds. It is unknown for a table that has sessions and no recorded
 * length, and stays unknown until a rebuild. Such a table is still right, but skips fewer files.
 */
export function longestSessionSoFar(recordedMs: number | undefined, hasSessions: boolean): number | undefined {
  return hasSessions ? recordedMs : 0;
}
