import {
  type AttributeValue,
  DynamoDBClient,
  GetItemCommand,
  PutItemCommand,
  QueryCommand,
} from '@aws-sdk/client-dynamodb';
import * as z from 'zod';
import type { CheckpointItem, CheckpointStore } from '../contracts/checkpoint-store.ts';
import { MillraceError } from '../core/errors.ts';
import { storedFormat } from '../core/stored.ts';
import { awsFailure, clientSettings, nameOf, sharedClient } from './aws.ts';

const SILENCE_MS = 5000;
const MAX_ITEM_BYTES = 400 * 1024;
/** Room for the attributes' names and the format version. */
const ITEM_OVERHEAD_BYTES = 32;

const ITEM = storedFormat('checkpoint item', 1, z.object({ key: z.string(), version: z.string(), value: z.string() }));

const IS_ABSENT = 'attribute_not_exists(#version)';
const IS_EXPECTED = '#version = :expected';
/** The SDK repeats a write whose reply was lost, and the repeat must not lose to the original. */
const IS_THIS_WRITE = '#version = :written';

const KEY_SCHEMA = 'a string partition key "query" and a string sort key "item"';
const ADVICE = {
  ResourceNotFoundException: `Create the table in this account and Region, with ${KEY_SCHEMA}.`,
  ValidationException: `The table must have ${KEY_SCHEMA}.`,
};

const defaultClient = sharedClient('DYNAMODB', () => new DynamoDBClient(clientSettings(SILENCE_MS)));

export class DynamoCheckpoints implements CheckpointStore {
  private readonly table: string;
  private readonly client: DynamoDBClient;

  constructor(table: string, client: DynamoDBClient = defaultClient()) {
    this.table = table;
    this.client = client;
  }

  async get(query: string, key: string): Promise<CheckpointItem | undefined> {
    const request = { TableName: this.table, Key: { query: { S: query }, item: { S: key } }, ConsistentRead: true };
    const { Item } = await this.client.send(new GetItemCommand(request)).catch(this.fail('GetItem', query));
    return Item && this.decode(query, Item);
  }

  async putIf(query: string, item: CheckpointItem, expected: string | undefined): Promise<boolean> {
    this.checkSize(query, item);
    const { v, key, version, value } = ITEM.write(item);
    const command = new PutItemCommand({
      TableName: this.table,
      Item: { query: { S: query }, item: { S: key }, v: { N: `${v}` }, version: { S: version }, value: { S: value } },
      ConditionExpression: `${expected === undefined ? IS_ABSENT : IS_EXPECTED} OR ${IS_THIS_WRITE}`,
      ExpressionAttributeNames: { '#version': 'version' },
      ExpressionAttributeValues: {
        ':written': { S: version },
        ...(expected !== undefined && { ':expected': { S: expected } }),
      },
    });
    try {
      await this.client.send(command);
      return true;
    } catch (error) {
      return nameOf(error) === 'ConditionalCheckFailedException' ? false : this.fail('PutItem', query)(error);
    }
  }

  async list(query: string): Promise<CheckpointItem[]> {
    const items: CheckpointItem[] = [];
    let after: Record<string, AttributeValue> | undefined;
    do {
      const command = new QueryCommand({
        TableName: this.table,
        KeyConditionExpression: '#query = :query',
        ExpressionAttributeNames: { '#query': 'query' },
        ExpressionAttributeValues: { ':query': { S: query } },
        ConsistentRead: true,
        ExclusiveStartKey: after,
      });
      const page = await this.client.send(command).catch(this.fail('Query', query));
      for (const item of page.Items ?? []) items.push(this.decode(query, item));
      after = page.LastEvaluatedKey;
    } while (after !== undefined);
    return items;
  }

  private decode(query: string, { v, item, version, value }: Record<string, AttributeValue>): CheckpointItem {
    const stored = { v: v?.N && Number(v.N), key: item?.S, version: version?.S, value: value?.S };
    return ITEM.read(stored, `The item ${stored.key} of ${this.place(query)}`);
  }

  private checkSize(query: string, { key, version, value }: CheckpointItem): void {
    const sizeBytes = Buffer.byteLength(query + key + version + value) + ITEM_OVERHEAD_BYTES;
    if (sizeBytes <= MAX_ITEM_BYTES) return;
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `The item ${key} of ${this.place(query)} would take ${sizeBytes} bytes, and DynamoDB holds ${MAX_ITEM_BYTES}. ` +
        'Nothing was written. Give each lane fewer partitions, or make the source keep smaller offsets.',
    );
  }

  private fail(action: 'GetItem' | 'PutItem' | 'Query', query: string): (error: unknown) => never {
    return (error) => {
      const attempt = `${action === 'PutItem' ? 'write' : 'read'} the checkpoint of ${this.place(query)}`;
      throw awsFailure('STORE_FAILED', { attempt, permission: `dynamodb:${action}`, advice: ADVICE }, error);
    };
  }

  private place(query: string): string {
    return `"${query}" in dynamodb://${this.table}`;
  }
}
