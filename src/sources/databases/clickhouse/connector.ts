import type { Connector } from "../connector.ts";
import { clickHouseEndpoint, URI } from "./endpoint.ts";

export const clickHouse: Connector = {
  scheme: URI,
  example: "clickhouse://HOST:8123/DATABASE",
  form: "clickhouse://USER:PASSWORD@HOST:8123/DATABASE",
  address: (baseDir, login, forms) => (text, expected) => {
    const { label, endpoint } = clickHouseEndpoint(baseDir, login, forms)(text, expected);
    return {
      label,
      open: async (run, settings) => (await import("./database.ts")).openClickHouse(endpoint, run, settings),
    };
  },
};
