export { jsonDecoder, textDecoder } from './json/decoder.ts';
export { type AddJson, jsonLoader } from './json/loader.ts';
export { type ValueOptions, valueOptions } from './values/options.ts';
