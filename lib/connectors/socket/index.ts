import type { Provider } from '../../contracts/provider.ts';
import { socketOptions, socketSource } from './source.ts';

export { type SocketRow, type SocketSourceOptions, socketSource } from './source.ts';

/** `format('socket')`. */
export const socketProvider: Provider = {
  name: 'socket',
  source: { options: socketOptions, create: (options) => socketSource(socketOptions.parse(options)) },
};
