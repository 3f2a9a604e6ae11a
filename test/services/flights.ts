import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ROOT } from './tools.ts';

const DATA = join(ROOT, 'node_modules', 'vega-datasets', 'data');

/** 20,000 US flights of 2001, as one JSON array. */
export const FLIGHTS_20K_JSON = join(DATA, 'flights-20k.json');
/** 3,000,000 flights with the same columns. */
export const FLIGHTS_3M_PARQUET = join(DATA, 'flights-3m.parquet');

export interface Flight {
  /** As `2001/01/01 00:47`. */
  readonly date: string;
  /** In minutes; negative when early. */
  readonly delay: number;
  readonly distance: number;
  readonly origin: string;
  readonly destination: string;
}

export async function loadFlights(): Promise<Flight[]> {
  return JSON.parse(await readFile(FLIGHTS_20K_JSON, 'utf8'));
}
