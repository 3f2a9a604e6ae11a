/** What one record, schema or batch may be. docs/limits.md says what happens past each. */
export const LIMITS = {
  columns: 4096,
  nestingDepth: 32,
  recordBytes: 16 * 1024 * 1024,
} as const;
