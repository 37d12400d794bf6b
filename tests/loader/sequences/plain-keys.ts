/** The module of plain keys, such that every other load sets them apart, however few its events. */
export function onEveryOtherLoad(original) {
  let loads = 0;
  return {
    ...original,
    get MANY_EVENTS() {
      return loads++ % 2 === 0 ? 0 : Infinity;
    },
  };
}
