import { createHandler } from 'millrace/lambda';
import { flights } from '../flights.ts';

const query = flights('pull');

export default query;
export const handler = createHandler(query);
