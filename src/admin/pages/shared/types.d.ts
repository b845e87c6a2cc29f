// The answers that the pages read. ../../openapi.json describes each field.

export interface TopicName {
  topic: string;
  purpose: string;
  attribute: string | null;
}

export interface Terms {
  from?: string;
  until?: string;
  processors?: string[];
  max_rows?: number;
  share?: number;
  samples?: string[];
  samples_for?: Record<string, string[]>;
}

export type Basis = "consent" | "opt-out" | "required";

export interface Topic extends TopicName {
  description: string;
  parent: string | null;
  basis: Basis;
  reason: string | null;
  global_privacy_control: boolean;
  granted: boolean;
  expires_at: string | null;
  terms: Terms | null;
}

export interface Answer {
  purpose: string;
  attribute: string | null;
  granted: boolean;
  at: string | null;
  expires_at: string | null;
  terms: Terms | null;
}

export type State =
  "granted" | "withdrawn" | "refused" | "expired" | "unanswered" | "unopposed" | "objected" | "erased" | "required";

export interface Remainder {
  kind: "pseudonym" | "start-of" | "band" | "prefix" | "last" | "parts" | "computed";
  extent?: string | number;
}

export interface MaskedColumn {
  attribute: string;
  table: string;
  column: string;
  shows: Remainder[];
}

export interface Cell {
  attribute: string;
  description: string;
  level: number;
  default: number;
  locked: boolean;
}

export interface Constraint {
  name: string;
  description: string;
  active: boolean;
}

export interface MaskCondition {
  name: string;
  description: string;
  table: string;
  shows: string[];
  active: boolean;
}

export interface Receipt {
  id: string;
  signed_by: "controller" | "subject";
  purposes: string[];
  attribute: string | null;
  processor: string | null;
  status: "established" | "vanished" | "unknown";
  vanished_at: string | null;
  check_count: number;
  checks: { at: string; address: string; checker: string | null; status: string }[];
  receipt: { issued_at: string };
}

export interface Choices {
  subject: string;
  key: string | (string | number)[];
  changeable: boolean;
  topics: Topic[];
  history: Answer[];
  preferences: { levels: { name: string; description: string }[]; cells: Cell[] };
  constraints: Constraint[];
  mask_conditions: { offered: MaskCondition[]; lapsed: string[] };
  masks: MaskedColumn[];
  receipts: Receipt[];
}

export interface Me extends Choices {
  organization: string | null;
  contact: string | null;
  privacy_notice: string | null;
  global_privacy_control: boolean;
  link_expires_at: string;
}

export interface Person extends Choices {
  admitted: string[];
  review: {
    standings: Record<string, { state: State; through: string | null }>;
    history_notes: { state: State; source: string | null; notice: string | null }[];
  };
}

export interface Purpose {
  name: string;
  description: string;
  mechanism: string;
  epsilon: number | null;
  expected_loss: number;
}

export interface SubjectKind {
  name: string;
  table: string;
  source: "ledger" | "consent_query";
  stored: { subjects: number; coverage_size: number; changes: number; encoded_at: string; read_at: string } | null;
  topics: (TopicName & { bases: Basis[]; size: number | null })[];
}

export interface Overview {
  version: number;
  unavailable: string | null;
  has_preference_page: boolean;
  purposes: Purpose[];
  subjects: SubjectKind[];
  processors: { name: string; purposes: string[] }[];
}

export interface WallRole {
  role: string;
  is_shared: boolean;
  processors: string[];
  tables: { table: string; state: "standing" | "outdated" | "absent" }[];
}

export interface Wall {
  required: boolean;
  roles: WallRole[];
}

export interface DerivedRecord {
  kind: "table" | "view";
  purposes: string[];
  clearance: string;
  processor: string;
  sources: string[];
  keys: { subject: string; columns: string[] }[];
  expires_at: string | null;
  is_too_old: boolean;
}

export interface Derived {
  relations: { name: string; record: DerivedRecord | null }[];
  temporary: number;
}

export interface Count {
  purpose: string;
  opted_in: number;
  admitted: number;
  on_terms: number;
  withheld: number;
}

export interface Counts {
  subjects: number;
  filters: Count[];
}

export interface Curve {
  mechanism: string;
  points: { epsilon: number; withheld: number; certainty: number }[];
}

export interface Explanation {
  plan: "pass" | "stream" | "pushdown" | "refuse";
  reason: string;
  sql: string | null;
  additions: [number, number][];
  remedies: { kind: "guard" | "fence" | "schema"; on: string; reason: string }[];
  constraints: string[];
  tables: string[];
  sqlstate?: string;
  hint?: string | null;
}

export type Scope =
  | "record"
  | "people"
  | "preferences"
  | "links"
  | "receipts"
  | "export"
  | "erase"
  | "monitor"
  | "operate"
  | "explain"
  | "audit";

export interface Caller {
  name: string;
  via: string;
  scopes: Scope[];
}

export interface StoredRecord {
  time: string;
  act: string;
  who?: string;
  via: string;
  address?: string;
  processor?: string;
  purpose?: string[];
  tables?: string[];
  subjects?: string[];
  outcome: "ok" | "error" | "refused";
  count: number;
}

export interface Reader {
  table: string;
  who: string | null;
  processor: string;
  purpose: string[];
  for_owner: boolean;
  statements: number;
  first: string;
  last: string;
}

export interface Recent {
  records: Access[];
  acts: StoredRecord[];
  refusals: Refusal[];
  keep_days: number | null;
}

export interface Refusal {
  processor: string;
  sqlstate: string;
  message: string;
  hint: string | null;
  count: number;
  last_at: string;
}

export interface Access {
  time: string;
  processor: string;
  person?: string;
  owner?: string;
  underlying_tables?: string[];
  purpose: string[];
  tables: string[];
  plan: string;
  outcome: "ok" | "error" | "refused";
  sqlstate?: string;
}
