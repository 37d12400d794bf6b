// The part of ClickHouse's HTTP interface that scd2 uses, in front of chdb. Arguments: chdb's folder, a data folder.
import { writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import { text } from "node:stream/consumers";

const [installed, dataFolder] = process.argv.slice(2);
const { Session } = createRequire(join(installed, "package.json"))("chdb");
const sessions = new Map([[null, new Session(dataFolder)]]);
const NOT_SETTINGS = ["query_id", "session_id", "database", "query"];

async function answer(request) {
  const parameters = new URL(request.url, "http://127.0.0.1").searchParams;
  const id = parameters.get("session_id");
  if (!sessions.has(id)) sessions.set(id, new Session(dataFolder));
  const settings = [...parameters].filter(([name]) => !NOT_SETTINGS.includes(name));
  const clause = settings.map(([name, value]) => `${name} = '${value}'`).join(", ");
  if (parameters.has("query")) {
    // The body holds an INSERT's rows, which chdb takes only from a file.
    const path = join(dataFolder, "rows");
    await writeFile(path, request);
    const insert = parameters.get("query").replace(/FORMAT \w+$/, `FROM INFILE '${path}' SETTINGS ${clause} $&`);
    return (await sessions.get(id).queryAsync(insert)).bytes();
  }
  const sql = await text(request);
  // After CREATE TABLE, the clause would hold the table's settings.
  const settable = clause && !/^(CREATE|RENAME)/.test(sql);
  const format = /FORMAT (\w+)$/.exec(sql)?.[1] ?? "TSV";
  const session = sessions.get(id);
  try {
    return (await session.queryAsync(`${sql}${settable ? ` SETTINGS ${clause}` : ""}`, { format })).bytes();
  } catch (error) {
    // chdb would put what a failed statement wrote in front of the session's next result.
    sessions.set(id, new Session(dataFolder));
    session.close();
    throw error;
  }
}

// A chdb session runs one statement at a time.
let queue = Promise.resolve();
const server = createServer((request, response) => {
  queue = queue
    .then(() => answer(request))
    .then(
      (bytes) => void response.end(bytes),
      (error) => void response.writeHead(500).end(error.message),
    );
}).listen(0, "127.0.0.1", () => console.log(server.address().port));

// It must not outlive the tests.
process.stdin.on("end", () => process.kill(process.pid, "SIGKILL")).resume();
