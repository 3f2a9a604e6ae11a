export { jsonDecoder, textDecoder } from './json/decoder.ts';
export { type JsonMessage, loadJsonMessages, prepareCleanJson } from './json/messages.ts';
export { type ValueOptions, valueOptions } from './values/options.ts';
