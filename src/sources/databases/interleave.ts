/**
 * The items of several sources, which work at once, each one item ahead. The first failure ends it, and the sources
 * are then the caller's to stop. Several loops may share it.
 */
export async function* interleave<T>(sources: readonly AsyncIterator<T>[]): AsyncGenerator<T> {
  const asked = new Map<AsyncIterator<T>, Promise<{ source: AsyncIterator<T>; answer: IteratorResult<T> }>>();
  function ask(source: AsyncIterator<T>): void {
    const next = source.next().then((answer) => ({ source, answer }));
    // It may fail while nobody waits for it.
    next.catch(() => {});
    asked.set(source, next);
  }

  sources.forEach(ask);
  while (asked.size > 0) {
    const { source, answer } = await Promise.race(asked.values());
    // Asking again puts it last in the race, so that none is starved.
    asked.delete(source);
    if (answer.done) continue;
    ask(source);
    yield answer.value;
  }
}
