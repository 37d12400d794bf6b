import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmod, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort, type Server } from "../../../stand/postgres.ts";

const NOBODY = 65534;

/** PgBouncer in transaction mode, in front of one database. It refuses root, so root runs it as nobody. */
export async function startPgBouncer(database: string, poolSize: number): Promise<Server> {
  const url = new URL(database);
  const dir = await mkdtemp(join(tmpdir(), "scd2-pgbouncer-"));
  const port = await freePort();
  const settings = `[databases]
* = host=${url.hostname} port=${url.port || 5432}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
default_pool_size = ${poolSize}
server_round_robin = 1
query_wait_timeout = 0
`;
  await writeFile(join(dir, "pgbouncer.ini"), settings);
  await writeFile(join(dir, "users.txt"), `"${url.username}" "${decodeURIComponent(url.password)}"\n`);
  await chmod(dir, 0o755);

  const server = spawn("pgbouncer", ["pgbouncer.ini"], {
    ...(process.getuid?.() === 0 && { uid: NOBODY, gid: NOBODY }),
    cwd: dir,
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
    stdio: ["ignore", "ignore", "pipe"],
  });
  const exited = once(server, "exit");
  await new Promise<void>((resolve, reject) => {
    let log = "";
    server.stderr.on("data", (chunk) => {
      log = (log + chunk).slice(-4000);
      if (log.includes("process up")) resolve();
    });
    const fail = () => reject(new Error(`PgBouncer did not start. Run \`apt-get install pgbouncer\`.\n${log}`));
    exited.then(fail, fail);
  });
  url.host = `127.0.0.1:${port}`;
  return {
    url: url.href,
    async stop() {
      server.kill("SIGKILL");
      await exited;
      await rm(dir, { recursive: true, force: true });
    },
  };
}
