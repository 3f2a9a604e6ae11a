import type { Clock } from '../core/clock.ts';
import type { Secret } from '../core/secret.ts';
import type { CheckpointStore } from './checkpoint-store.ts';
import type { ObjectStore } from './object-store.ts';

/** All that a connector needs from outside. Going through it lets a test replace time, chance and storage. */
export interface Environment {
  readonly clock: Clock;
  /** A string of letters and digits that no other call returns. */
  uniqueId(): string;
  /** Opens `s3://bucket/prefix` or a folder. */
  openObjects(location: string): Promise<ObjectStore>;
  /** The text itself, or the secret's value. A secret is cached for some minutes, and masked in errors and logs. */
  reveal(text: string | Secret): Promise<string>;
  /** Tells the operator of something that does not stop the batch. */
  warn(message: string): void;
}

/** All that the engine needs from outside. */
export interface Runtime extends Environment {
  /** Opens `dynamodb://table` or a folder. */
  openCheckpoints(location: string): Promise<CheckpointStore>;
}
