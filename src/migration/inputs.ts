/**
 * Whether a table that has no property `silt.inputs` yet reads a source. Its definition's fingerprint then includes that
 * of its `from`. A position alone does not tell, since it stays after a table is rebuilt from another source.
 */
export function hasInputInFingerprint(fingerprint: string | undefined, fingerprintOfFrom: string): boolean {
  return fingerprint?.includes(fingerprintOfFrom) ?? false;
}
