import { createHandler } from 'millrace/lambda';
import { flights } from '../flights.ts';

const query = flights('push');

export default query;
export const handler = createHandler(query);
