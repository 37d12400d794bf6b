import { CommanderError } from "commander";
import { Scd2Error } from "../errors.ts";
import { Invocation } from "./invocation.ts";
import { buildProgram } from "./program.ts";

const STOPPED = new Scd2Error("service", "The run was stopped without cleaning up. The table is whole.");
/** npm and other launchers pass on a Ctrl-C that the terminal has already delivered. */
const ECHO_MS = 100;

const args = process.argv.slice(2);
// Known before parsing, so that a mistake in the flags is reported in JSON too.
const invocation = new Invocation(
  args.slice(0, args.includes("--") ? args.indexOf("--") : undefined).includes("--json"),
);

function exitWith(error: unknown): never {
  invocation.fail(error);
  process.exit();
}

let firstSignalMs: number | undefined;
function onSignal(): void {
  firstSignalMs ??= performance.now();
  if (performance.now() - firstSignalMs > ECHO_MS) exitWith(STOPPED);
  invocation.stop();
}

process.on("SIGINT", onSignal).on("SIGTERM", onSignal).on("uncaughtException", exitWith);
// The AWS SDK's notices about Node versions are of no use to someone who runs a load.
process.removeAllListeners("warning");

const program = buildProgram(invocation);
try {
  await program.parseAsync(args, { from: "user" });
} catch (error) {
  if (!(error instanceof CommanderError)) invocation.fail(error);
  else if (error.exitCode !== 0) invocation.fail(usageError(error));
  // Output that a slow reader has not taken would keep a stopped run alive.
  if (invocation.stopped) process.exit();
}

function usageError(error: CommanderError): Scd2Error {
  if (error.code === "commander.help") return new Scd2Error("usage", "Name a command. To see one work, run scd2 demo.");
  const reason = error.message.replace(/^error: (.)/, (_, first: string) => first.toUpperCase()).replace("\n", " ");
  const known = program.commands.some((command) => [command.name(), ...command.aliases()].includes(args[0] ?? ""));
  const help = known ? `See scd2 ${args[0]} --help.` : "The command comes first, then its options: see scd2 --help.";
  return new Scd2Error("usage", `${reason.replace(/\.?$/, ".")} ${help}`);
}
