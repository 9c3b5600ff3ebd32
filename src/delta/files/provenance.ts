import type { Add } from '../log/actions';

/** The first and last version of a table that can have added a file's rows. They differ for a compacted file. */
export type Provenance = readonly [first: number, last: number];

/** It is a tag so that it outlasts the commit, in any engine's checkpoint. */
const TAG = 'siltAddedIn';
const known = new WeakMap<Add, Provenance>();

export function tagged(file: Add, [first, last]: Provenance): Add {
  return { ...file, tags: { ...file.tags, [TAG]: `${first}-${last}` } };
}

/** Notes where a file was found: in the commit of a version, or in its checkpoint. */
export function noteProvenance(file: Add, version: number, inCommit: boolean): void {
  const [first = 0, last = version] = (file.tags?.[TAG]?.split('-') ?? []).map(Number);
  known.set(file, inCommit && file.dataChange ? [version, version] : last <= version ? [first, last] : [0, version]);
}

export function setProvenance(file: Add, provenance: Provenance): void {
  known.set(file, provenance);
}

export function provenanceOf(file: Add): Provenance {
  return known.get(file) ?? [0, Number.POSITIVE_INFINITY];
}

export function oldestFirst(files: readonly Add[]): Add[] {
  return files.toSorted((a, b) => provenanceOf(a)[0] - provenanceOf(b)[0]);
}
