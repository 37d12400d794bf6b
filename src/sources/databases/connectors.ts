import type { Config } from "../../options/config.ts";
import { type ReadSettings, readSettings } from "../../options/pull.ts";
import { clickHouse } from "./clickhouse/connector.ts";
import type { Address, Connector } from "./connector.ts";
import { postgres } from "./postgres/connector.ts";

const CONNECTORS: readonly Connector[] = [postgres, clickHouse];

export type DatabaseSource = ReadSettings<Address>;

/** What the section `[pull.NAME]` reads, and from which database. */
export function databaseSource(config: Config, name: string): DatabaseSource {
  const forms = CONNECTORS.map(({ form }) => form).join(" or ");
  return readSettings<Address>(config, name, {
    examples: CONNECTORS.map(({ example }) => example).join(" or "),
    parser: (login) => (text, expected) => {
      const connector = CONNECTORS.find(({ scheme }) => scheme.test(text)) ?? expected(forms);
      return connector.address(config.baseDir, login, forms)(text, expected);
    },
  });
}
