import type { Provider } from '../../contracts/provider.ts';
import { rateOptions, rateSource } from './source.ts';

export { type RateRow, type RateSourceOptions, rateSource } from './source.ts';

/** `format('rate')`. */
export const rateProvider: Provider = { name: 'rate', source: { options: rateOptions, create: rateSource } };
