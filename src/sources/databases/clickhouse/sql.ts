// Every name and text enters ClickHouse's SQL through this file.

export function clickHouseName(name: string): string {
  return `\`${name.replace(/[\\`]/g, "\\$&")}\``;
}

export function clickHouseText(text: string): string {
  return `'${text.replace(/[\\']/g, "\\$&")}'`;
}
