import { POSTGRES_PARAMETERS, postgresUri } from "../../../options/catalog-uri.ts";
import { splitUri } from "../../../options/uri.ts";
import { type Connector, checkParameters } from "../connector.ts";

export const postgres: Connector = {
  scheme: /^(jdbc:)?postgres/i,
  example: "postgresql://HOST/DATABASE",
  form: "postgresql://USER:PASSWORD@HOST:PORT/DATABASE",
  address: (baseDir, login, forms) => (text, expected) => {
    const { uri } = postgresUri(baseDir, login, forms)(text, expected);
    // JDBC's many parameters tune its driver.
    const parts = /^jdbc:/i.test(text) ? undefined : splitUri(text.replace(/^.*?:\/\//, ""), login, false);
    if (parts) checkParameters(parts.parameters, [...POSTGRES_PARAMETERS, "currentschema"], "Postgres", expected);
    const { host, pathname } = new URL(uri);
    return {
      label: `postgresql://${host}${pathname}`,
      postgresUri: () => uri,
      open: async (...args) => (await import("./database.ts")).openPostgres(uri, ...args),
    };
  },
};
