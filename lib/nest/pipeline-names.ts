/**
 * Augment this interface to have pipeline names checked and completed:
 *
 * ```ts
 * declare module 'nestjs-resilience-pipelines' {
 *   interface PipelineNames { payments: true }
 * }
 * ```
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface PipelineNames {}

/** Any string, until `PipelineNames` is augmented; then its keys, and `Class.method` names. */
export type PipelineName = [keyof PipelineNames] extends [never]
  ? string
  : Extract<keyof PipelineNames, string> | `${Capitalize<string>}.${string}`;
