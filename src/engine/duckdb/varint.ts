/** An unsigned number as compact Thrift writes it. A signed one that is not negative is doubled first. */
export function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value % 0x80) | 0x80, ...varint(Math.floor(value / 0x80))];
}
