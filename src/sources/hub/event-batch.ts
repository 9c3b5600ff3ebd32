/** Events of one partition, as parallel lists. */
export interface EventBatch {
  /** The hub's name. Absent for a replay, which counts as the table's first hub. */
  hub?: string;
  partition: string;
  sequences: number[];
  /** Microseconds since 1970. */
  enqueuedAt: number[];
  bodies: Buffer[];
}
