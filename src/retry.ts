/**
 * Runs `attempt` until it succeeds. After each failure `recover` either throws, which gives up, or waits and prepares
 * the next try. `retries` counts the failures before this one.
 */
export async function retry<T>(
  attempt: () => T | Promise<T>,
  recover: (error: unknown, retries: number) => void | Promise<void>,
): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await attempt();
    } catch (error) {
      await recover(error, retries);
    }
  }
}
