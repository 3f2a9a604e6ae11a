export { createHandler, type Handler } from './handler.ts';
export type { HandlerResult, LambdaContext } from './invoke.ts';
