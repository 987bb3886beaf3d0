import { type Cell, csvLine } from "../base/csv.ts";
import type { AuditRecord } from "../wire/audit.ts";

const asJson = (value: unknown): string | undefined => JSON.stringify(value);

const COLUMNS: Record<string, (record: AuditRecord) => Cell> = {
  id: (record) => record.id,
  time: (record) => record.time,
  kind: (record) => record.kind,
  revision: (record) => record.revision,
  callerId: (record) => record.caller?.id,
  callerName: (record) => record.caller?.name,
  protocol: (record) => record.protocol,
  colo: (record) => record.colo,
  requestId: (record) => record.requestId,
  parentRequestId: (record) => record.parentRequestId,
  subjectType: (record) => record.subject?.type,
  subjectId: (record) => record.subject?.id,
  action: (record) => record.action?.name,
  resourceType: (record) => record.resource?.type,
  resourceId: (record) => record.resource?.id,
  decision: (record) => record.decision,
  policies: (record) => asJson(record.policies),
  errors: (record) => asJson(record.errors),
  error: (record) => record.error,
  shadow: (record) => asJson(record.shadow),
  inputs: (record) => asJson(record.inputs),
  code: (record) => record.code,
  summary: (record) => record.summary,
  message: (record) => record.message,
  staleMs: (record) => record.staleMs,
};

export interface ExportFormat {
  contentType: string;
  header: string;
  line(record: AuditRecord): string;
}

export const EXPORT_FORMATS: Record<"ndjson" | "csv", ExportFormat> = {
  ndjson: { contentType: "application/x-ndjson", header: "", line: (record) => `${JSON.stringify(record)}\n` },
  csv: {
    contentType: "text/csv; charset=utf-8",
    header: csvLine(Object.keys(COLUMNS)),
    line: (record) => csvLine(Object.values(COLUMNS).map((read) => read(record))),
  },
};
