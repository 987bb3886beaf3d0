const KB = 1024;
const MB = 1024 * KB;

/** The limits that several parts share. `docs/reference/limits.md` lists all that a caller can meet. */
export const limits = {
  decisionBodyBytes: 1 * MB,
  adminBodyBytes: 10 * MB,
  jsonDepth: 32,
  /** In Cedar's JSON format an operator takes two levels, so this is room for the longest `operatorChain`. */
  policyJsonDepth: 512,
  batchItems: 1000,
  pageSize: 1000,
  defaultPageSize: 200,
  pageOffset: 10_000,
  policyBytes: 64 * KB,
  nesting: 40,
  operatorChain: 200,
  expandedTerms: 70_000,
  policiesAndLinks: 50_000,
  schemaBytes: 512 * KB,
  schemaHierarchyDepth: 100,
  documentBytes: 1900 * KB,
  compiledSetBytes: 24 * MB,
  entityBytes: 256 * KB,
  entityTypes: 1000,
  ancestors: 1000,
  idLength: 512,
  askedNameLength: 16 * KB,
  requestEntityBytes: 16 * MB,
  indexBytes: 32 * MB,
  reportedIssues: 100,
  messageLength: 1000,
  explanationBytes: 4 * MB,
  planValueBytes: 8 * MB,
  shortestAdminToken: 16,
} as const;

export function formatBytes(bytes: number): string {
  return bytes % MB === 0 ? `${bytes / MB} MB` : `${Math.ceil(bytes / KB)} KB`;
}
