/** A pipeline file, as `pipeline.schema.json` describes it. */
export interface Definition {
  $schema?: string;
  version: 1;
  name: string;
  description?: string;
  source?: Source;
  bronze?: BronzeDefinition;
  optional?: Record<string, string>;
  gold?: Record<string, GoldDefinition>;
}

export interface Source {
  eventHub?: string;
  connection?: string;
  consumerGroup?: string;
}

export interface BronzeDefinition {
  records?: string;
  pivot?: Record<string, { name?: string; value?: string; prefix?: string }>;
  columnLimit?: number;
}

export type PartitionDefinition = string | { name: string; day?: string; hour?: string };

export interface GoldDefinition {
  from?: 'bronze' | 'silver';
  partitionBy?: PartitionDefinition[];
}
