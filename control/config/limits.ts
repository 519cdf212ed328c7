/** Bounds on a configuration file, far above real use, so that a wrong file is refused quickly. */
export const FILE_LIMITS = {
  bytes: 8 * 1024 * 1024,
  keyFileBytes: 4096,
  depth: 16,
  /** Keys, values, punctuation and runs of spaces. They bound the YAML parser's time and memory. */
  tokens: 400_000,
  keysPerSection: 1024,
  aliases: 4096,
  /** Values once every alias is expanded. */
  values: 2_000_000,
} as const;
