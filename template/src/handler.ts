import { createHandler } from 'millrace/lambda';
import { orders } from './pipeline.ts';

// serverless.yml sets the environment: to S3 and DynamoDB, or to folders in the stage `local`.
const query = orders((name) => {
  const value = process.env[name];
  if (!value) throw new Error(`The environment variable ${name} is not set.`);
  return value;
});

export default query;
export const handler = createHandler(query);
