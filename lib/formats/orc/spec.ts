/** The numbers that the Apache ORC specification assigns: enumerations, and the fields of its protobuf messages. */

export const MAGIC = 'ORC';

/** Timestamps count seconds from 2015-01-01 00:00:00 in the writer's zone. */
export const EPOCH_SECONDS = 1_420_070_400;

/** The most values in one run of integers. */
export const MAX_RUN = 512;

/** The bit width that each 5-bit code of run-length encoding 2 stands for. */
export const BIT_WIDTHS: readonly number[] = [
  ...Array.from({ length: 24 }, (_, code) => code + 1),
  ...[26, 28, 30, 32, 40, 48, 56, 64],
];

export const RunKind = { shortRepeat: 0, direct: 1, patchedBase: 2, delta: 3 } as const;

export const TypeKind = {
  boolean: 0,
  tinyint: 1,
  smallint: 2,
  int: 3,
  bigint: 4,
  float: 5,
  double: 6,
  string: 7,
  binary: 8,
  timestamp: 9,
  array: 10,
  map: 11,
  struct: 12,
  union: 13,
  decimal: 14,
  date: 15,
  varchar: 16,
  char: 17,
  instant: 18,
} as const;

export const StreamKind = { present: 0, data: 1, length: 2, dictionaryData: 3, secondary: 5, rowIndex: 6 } as const;
export const EncodingKind = { direct: 0, dictionary: 1, directV2: 2, dictionaryV2: 3 } as const;
export const Calendar = { unknown: 0, hybrid: 1, proleptic: 2 } as const;

/** Millrace has no registered code. Readers treat this one, "MR" in ASCII, as any writer that they do not know. */
export const WriterId = { java: 0, millrace: 0x4d52 } as const;

/**
 * Our one addition: a CRC-32 of the bytes that a postscript, a stripe's entry or a stream's entry points to.
 * Other readers skip a field that they do not know. Another kind of checksum would take another number.
 */
export const CHECKSUM_FIELD = 1900;

export const PostScript = {
  footerLength: 1,
  compression: 2,
  blockSize: 3,
  version: 4,
  metadataLength: 5,
  writerVersion: 6,
  magic: 8000,
} as const;

export const Footer = {
  headerLength: 1,
  contentLength: 2,
  stripes: 3,
  types: 4,
  rowCount: 6,
  statistics: 7,
  rowIndexStride: 8,
  writer: 9,
  encryption: 10,
  calendar: 11,
  softwareVersion: 12,
} as const;

export const StripeInformation = { offset: 1, indexLength: 2, dataLength: 3, footerLength: 4, rowCount: 5 } as const;
export const StripeFooter = { streams: 1, encodings: 2, writerZone: 3 } as const;
export const Stream = { kind: 1, column: 2, length: 3 } as const;
export const ColumnEncoding = { kind: 1, dictionarySize: 2 } as const;
export const Type = { kind: 1, subtypes: 2, fieldNames: 3, precision: 5, scale: 6, attributes: 7 } as const;
export const Attribute = { key: 1, value: 2 } as const;
export const Metadata = { stripes: 1 } as const;
export const StripeStatistics = { columns: 1 } as const;
export const RowIndex = { entries: 1 } as const;
export const RowIndexEntry = { positions: 1, statistics: 2 } as const;

export const ColumnStatistics = {
  valueCount: 1,
  integer: 2,
  double: 3,
  string: 4,
  bucket: 5,
  decimal: 6,
  date: 7,
  binary: 8,
  timestamp: 9,
  hasNull: 10,
  collection: 12,
} as const;

/** The statistics of numbers, strings, dates and collections all number their fields so. */
export const Range = { min: 1, max: 2, sum: 3, lowerBound: 4, upperBound: 5 } as const;
export const TimestampRange = { minUtc: 3, maxUtc: 4, minNanos: 5, maxNanos: 6 } as const;
export const BucketStatistics = { counts: 1 } as const;
export const BinaryStatistics = { sum: 1 } as const;
