export { jsonDecoder, textDecoder } from './json/decoder.ts';
export { type JsonMessage, loadJsonMessages } from './json/messages.ts';
export { type ValueOptions, valueOptions } from './values/options.ts';
