export { type LoadPipelineOptions, loadPipeline } from './load-pipeline.ts';
