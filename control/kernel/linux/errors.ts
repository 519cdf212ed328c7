/** Whether a system call failed with one of these errno names. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && codes.includes((error as NodeJS.ErrnoException).code ?? "");
}

/** The action's result, or null if it fails with one of these errno names. */
export function unless<T>(codes: string[], action: () => T): T | null {
  try {
    return action();
  } catch (error) {
    if (hasCode(error, ...codes)) return null;
    throw error;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
