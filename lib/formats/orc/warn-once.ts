/** Passes each distinct message on once, however many rows give cause for it. */
export function warnOnce(options: { warn?(message: string): void }): (message: string) => void {
  const told = new Set<string>();
  return (message) => {
    if (told.has(message)) return;
    told.add(message);
    options.warn?.(message);
  };
}
