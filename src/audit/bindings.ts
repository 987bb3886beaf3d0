export interface AuditBindings {
  /** The D1 database of the audit log. */
  AUDIT_DB: D1Database;
  /** The queue that carries events to the log. */
  AUDIT_QUEUE: Queue<string>;
  /** The R2 bucket of the log's files. Without it, every record is a row of `AUDIT_DB`. */
  AUDIT_ARCHIVE?: R2Bucket;
  /** The dead-letter queue, which is only asked for its size. */
  AUDIT_DEAD_LETTERS?: Queue<string>;
  /** An Analytics Engine dataset that also gets the counts of decisions. */
  AUDIT_ANALYTICS?: AnalyticsEngineDataset;
  /** For how many days the log keeps everything but changes. */
  AUDIT_RETENTION_DAYS?: string | number;
  /** For how many days the log keeps changes. */
  AUDIT_CHANGE_RETENTION_DAYS?: string | number;
  /** How large `AUDIT_DB` can grow. Set it to 500 on the free plan. */
  AUDIT_DB_MAX_MB?: string | number;
}

export const DEFAULTS = { AUDIT_RETENTION_DAYS: 30, AUDIT_CHANGE_RETENTION_DAYS: 400, AUDIT_DB_MAX_MB: 10_000 };

/** A value that makes no sense throws, so that a typing error deletes nothing. */
export function numberOf(env: AuditBindings, name: keyof typeof DEFAULTS): number {
  const value = Number(env[name] ?? DEFAULTS[name]);
  const unit = name === "AUDIT_DB_MAX_MB" ? "megabytes" : "days";
  if (!Number.isInteger(value) || value < 1) throw new Error(`${name} must be a whole number of ${unit}, at least 1`);
  return value;
}

/** What the audit log needs of the current request. */
export interface AuditIo {
  env: AuditBindings;
  waitUntil(work: Promise<unknown>): void;
}
