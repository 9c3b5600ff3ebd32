/** A pipeline file, as `pipeline.schema.json` describes it. */
export interface Definition {
  $schema?: string;
  version: 1;
  name: string;
  description?: string;
  source?: Source;
  bronze?: BronzeDefinition;
  silver?: SilverDefinition;
  optional?: Record<string, string>;
  gold?: Record<string, GoldDefinition>;
}

export interface Source {
  eventHub?: string;
  connection?: string;
  consumerGroup?: string;
  files?: string;
  tablePerFile?: boolean;
  onArrival?: boolean;
  url?: string;
  schedule?: string;
  timeout?: string;
  token?: { setting: string; header?: string; prefix?: string; optional?: boolean };
  paging?: {
    offset?: { limitParameter?: string; offsetParameter?: string; orderParameter?: string; order?: string; size?: number };
    cursor?: { path: string; parameter?: string };
  };
}

export interface BronzeDefinition {
  records?: string;
  pivot?: Record<string, { name?: string; value?: string; prefix?: string }>;
  keep?: Record<string, string>;
  columnLimit?: number;
  allText?: boolean;
  /** A file's path is replaced by its content when the pipeline is loaded. */
  schema?: object | string;
  unknownFields?: 'keep' | 'drop' | 'quarantine';
  mode?: 'append' | 'replace';
}

export interface SilverDefinition {
  explode?: Record<string, string>;
  rename?: Record<string, string>;
  map?: Record<string, { values: Record<string, string>; otherwise?: string }>;
  add?: Record<string, string>;
  where?: string;
  drop?: string[];
  partitionBy?: PartitionDefinition[];
  format?: 'delta' | 'jsonl';
  jsonCopy?: string;
}

export type PartitionDefinition = string | { name: string; day?: string; hour?: string };

export interface GoldDefinition {
  from?: 'bronze' | 'silver';
  where?: string;
  select?: Record<string, string>;
  partitionBy?: PartitionDefinition[];
}
